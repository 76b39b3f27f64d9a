"""What one written day or time of day can mean."""

import datetime as dt
import math
import re
from functools import lru_cache

from volbench.data.parsing.cells import key

ORDERS = ("day-first", "month-first", "year-first")

# English, German, French, Spanish, Italian, Portuguese, Dutch and Turkish. Any start of three letters will do.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari ocak",
    "february februar fevrier febrero febbraio fevereiro februari subat",
    "march marz mrz mars marzo marco maart mrt mart",
    "april avril abril aprile nisan",
    "may mai mayo maggio maio mei mayis",
    "june juni juin junio giugno junho haziran",
    "july juli juillet julio luglio julho temmuz",
    "august aout agosto augustus agustos",
    "september septembre septiembre settembre setembro eylul",
    "october oktober octobre octubre ottobre outubro ekim",
    "november novembre noviembre novembro kasim",
    "december dezember decembre diciembre dicembre dezembro aralik",
)
_FILLER = r"st|nd|rd|th|de|m|[年月日년월일]|(mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?(?: ?[a-z]{2,4}t)?",
    re.IGNORECASE,
)


@lru_cache(maxsize=256)
def _word(word: str) -> int | str | None:
    """The number of a month, "q" for a quarter, "" for a filler word, and None for any other word."""
    start = key(word)
    if start == "q":
        return start
    if re.fullmatch(_FILLER, word.lower()):
        return ""
    months = [at for at, names in enumerate(_MONTHS, 1) if any(name.startswith(start) for name in names.split())]
    return months[0] if len(months) == 1 and len(start) >= 3 else None


@lru_cache(maxsize=20_000)
def readings(text: str, this_year: int) -> tuple[int, int, int]:
    """The day's ordinal under each of `ORDERS`, or 0 where it is no date."""

    def ordinal(year: str, month: int | str, day: str = "1") -> int:
        if len(year) not in (2, 4) or len(day) > 2 or len(str(month)) > 2:
            return 0
        # A two-digit year is the latest such year up to next year.
        full = int(year) if len(year) == 4 else this_year + 1 - (this_year + 1 - int(year)) % 100
        try:
            return dt.date(full, int(month), int(day)).toordinal()
        except ValueError:
            return 0

    tokens = _TOKEN.findall(text.removesuffix(".0"))
    parts = [token for token in tokens if token.isdigit()]
    words = [] if len(parts) == len(tokens) else [_word(token) for token in tokens if not token.isdigit()]
    words = [word for word in words if word != ""]
    if not words and len(parts) == 1 and len(digits := parts[0]) == 8:
        if 1600 <= int(digits[:4]) <= 2261 and (found := ordinal(digits[:4], digits[4:6], digits[6:])):
            return 0, 0, found
        parts = [digits[:2], digits[2:4], digits[4:]]
    if not words and len(parts) == 3:
        first, second, third = parts
        return ordinal(third, second, first), ordinal(third, first, second), ordinal(first, second, third)

    # The forms below mean the same under every order.
    found = 0
    years, rest = [part for part in parts if len(part) == 4], [part for part in parts if len(part) != 4]
    if not words and len(parts) == 1 and len(parts[0]) in (4, 6):
        found = ordinal(parts[0][:4], parts[0][4:] or 1)
    elif not words and len(years) == len(rest) == 1:
        found = ordinal(years[0], rest[0])
    elif words == ["q"] and len(years) == len(rest) == 1 and len(rest[0]) == 1:
        found = ordinal(years[0], 3 * int(rest[0]) - 2)
    elif len(words) == 1 and isinstance(month := words[0], int):
        if len(years) == 1 and len(rest) <= 1:
            found = ordinal(years[0], month, *rest)
        elif len(rest) == len(parts) == 2:
            # 31-Jan-24, as spreadsheets write it.
            found = ordinal(rest[1], month, rest[0])
            return found, found, 0
    return found, found, found


def clock(text: str) -> tuple[float, float] | None:
    """Microseconds since midnight, and minutes east of UTC (NaN if not given). None if `text` is no time of day."""
    if not text:
        return 0, math.nan
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds, half, utc, sign, zone_hours, zone_minutes = match.groups()
    hour, second = int(hours), float((seconds or "0").replace(",", "."))
    if hour > (12 if half else 24) or int(minutes) > 59 or second >= 61:
        return None
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    offset = 0 if utc else math.nan
    if sign:
        offset = int(sign + "1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    return round(1e6 * (3600 * hour + 60 * int(minutes) + second)), offset
