"""How the reader's messages write an option, a list, a count, a cell and a date."""

import json
import shlex
from collections.abc import Iterable
from typing import Any

import pandas as pd


def option(key: str, value: Any = ...) -> str:
    """Write an option so that it can be pasted into a campaign, a Python call or a command line."""
    flag = "--return-type" if key == "returns" else "--" + key.replace("_", "-")
    if value is ...:
        return f"{key} ({flag})"
    typed = ",".join(map(_listed, value)) if isinstance(value, list) else str(value)
    return f"{key} = {json.dumps(value, ensure_ascii=False)} ({flag} {shlex.quote(typed)})"


def _listed(item: str) -> str:
    """An item of a list on the command line, where a comma would end it."""
    return '"' + item.replace('"', '""') + '"' if "," in item or '"' in item else item


def listing(items: Iterable[object], most: int = 6) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(text: str) -> str:
    return repr(text if len(text) <= 50 else text[:47] + "...")


def day(moment: Any) -> str:
    return pd.Timestamp(moment).isoformat().removesuffix("T00:00:00")
