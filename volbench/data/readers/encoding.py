"""Text in any encoding, as UTF-8."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress

from volbench.api.errors import InputError
from volbench.data.messages import option
from volbench.data.parsing import vocabulary
from volbench.data.parsing.cells import key
from volbench.data.reading import Reading

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NATIONAL = ("gb18030", "cp950", "cp932", "euc-jp", "cp949", "cp1251", "koi8-r", "cp1254", "cp1250", "cp1253", "cp874")
_KNOWN = frozenset((*vocabulary.DATE, *vocabulary.CLOCK, *vocabulary.FIELDS, *vocabulary.CODE))


def _encodings(content: bytes) -> Iterator[str]:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            yield encoding
            return
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if abs(even - odd) > min(len(content), 400) / 4:
        yield "utf-16-be" if even > odd else "utf-16-le"
    else:
        yield from ("utf-8", "cp1252", "latin-1")


def _mended(content: bytes) -> bytes | None:
    """UTF-8 with a few bytes in a code page, as after an edit in another program. None for anything else."""
    if content.isascii() or next(_encodings(content)) != "utf-8":
        return None
    sound = content.decode(errors="ignore")
    broken = len(content) - len(sound.encode())
    if not 0 < broken < len(sound) - len(sound.encode("ascii", errors="ignore")):
        return None
    text = content.decode("utf-8-sig", errors="surrogateescape")
    spelled = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
    return text.translate(spelled).encode()


def _known_words(text: str) -> int:
    """How many headings and dates outside ASCII make sense."""
    words = {key(word) for word in re.split(r"[,;|\s()\uff08]+", text) if not word.isascii()}
    return len(words & _KNOWN) + bool(re.search(r"\d ?[年년] ?\d+ ?[月월]", text))


def _national(content: bytes) -> str | None:
    """The code page in which the headings make more sense than in cp1252.

    Statistical detectors need sentences, and a table of figures has only a few words.
    """
    if content.isascii() or next(_encodings(content)) != "utf-8" or content.startswith(codecs.BOM_UTF8):
        return None
    with suppress(UnicodeError):
        content.decode()
        return None
    pages = ("cp1252", "utf-8", *_NATIONAL)
    scores = {page: _known_words(content[:5000].decode(page, errors="replace")) for page in pages}
    for page in sorted(_NATIONAL, key=lambda page: -scores[page]):
        if scores[page] > max(scores["cp1252"], scores["utf-8"]):
            with suppress(UnicodeError):
                content.decode(page)
                return page
    return None


def as_utf8(content: bytes, source: str, reading: Reading) -> bytes:
    given = reading.spec.encoding
    chosen = given or _national(content)
    if not chosen and (mended := _mended(content)) is not None:
        reading.fact(source, "utf-8 text")
        reading.notice(source, "some bytes are not UTF-8, and were read as cp1252. Check the names.")
        return mended
    for encoding in [chosen] if chosen else _encodings(content):
        try:
            # Most files need no recoding, and two more copies of a large one are slow to make.
            as_it_is = encoding == "utf-8" and content.isascii()
            recoded = content if as_it_is else content.decode(encoding).encode().removeprefix(codecs.BOM_UTF8)
        except UnicodeError:
            continue
        reading.fact(source, f"{encoding} text")
        if not given and not encoding.startswith("utf"):
            # Every usual code page agrees on digits and separators, so only names can suffer.
            reading.notice(source, f"not UTF-8, so read as {encoding}. If names look wrong, set {option('encoding')}.")
        return recoded
    raise InputError(f"{source}: not valid {encoding} text. Save it again as UTF-8, or set {option('encoding')}.")
