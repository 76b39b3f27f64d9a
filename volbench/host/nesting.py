"""Reads TOML, and bounds what parsers and validators would choke on: deep nesting and endless numbers."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from volbench.api.errors import InputError

DEPTH = 50
_DIGITS = 300
_TOO_LARGE = 10**_DIGITS
# An unclosed text runs to the end of its line or file, so that no quote is looked at twice.
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*+"?|'{3}.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*''', re.DOTALL
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]++){{{DEPTH}}}")


def read_toml(text: str) -> dict[str, Any]:
    """Raises `TOMLDecodeError` for what is no TOML, and `InputError` for what is past a limit."""
    # The time and memory that tomllib takes for a dotted key grow as the square of its parts.
    if _LONG_KEY.search(_TEXT_OR_COMMENT.sub("_", text)):
        raise too_deep()
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep() from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python refuses to read an integer of thousands of digits.
        raise _too_long() from None
    check_nesting(table)
    return table


def check_nesting(value: Any) -> None:
    """Refuse lists and tables that go too deep, as one that holds itself does, and integers that no float can hold."""
    level = [value]
    for _ in range(DEPTH + 1):
        if any(isinstance(item, int) and abs(item) >= _TOO_LARGE for item in level):
            raise _too_long()
        holders = {id(item): item for item in level if isinstance(item, dict | list | tuple)}.values()
        level = [item for holder in holders for item in (holder.values() if isinstance(holder, Mapping) else holder)]
        if not level:
            return
    raise too_deep()


def too_deep() -> InputError:
    return InputError(f"lists or tables are nested deeper than the limit of {DEPTH}. Check the brackets and the keys.")


def _too_long() -> InputError:
    return InputError(f"a number has more digits than the limit of {_DIGITS}. Shorten it, or put it in quotes.")
