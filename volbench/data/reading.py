"""What one read carries along: its options, what it found out, and the wording of its messages."""

import json
import shlex
from collections.abc import Iterable
from typing import Any

import pandas as pd

from volbench.data.spec import DataSpec


class Reading:
    """Facts say how a file was read, for `describe`. Notices say what was inferred or left out, for everyone."""

    def __init__(self, spec: DataSpec, selects: bool = True) -> None:
        self.spec = spec
        # False where only the options of `FileFormat` exist, so that no message recommends another.
        self.selects = selects
        self._facts: dict[str, list[str]] = {}
        self._notices: dict[str, list[str]] = {}

    def fact(self, source: str, text: str) -> None:
        self._facts.setdefault(source, []).append(text)

    def notice(self, source: str, text: str) -> None:
        self._notices.setdefault(text, []).append(source)

    @property
    def remarks(self) -> list[tuple[str, str]]:
        """The notices as they were given to `notice`."""
        return [(source, text) for text, sources in self._notices.items() for source in sources]

    @property
    def facts(self) -> tuple[str, ...]:
        return tuple(f"{source}: {'; '.join(texts)}." for source, texts in self._facts.items())

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(f"{listing(dict.fromkeys(sources), 3)}: {text}" for text, sources in self._notices.items())


def option(key: str, value: Any = ...) -> str:
    """Write an option so that it can be pasted into a campaign, a Python call or a command line."""
    flag = "--" + key.replace("_", "-")
    if value is ...:
        return f"{key} ({flag})"
    typed = ",".join(value) if isinstance(value, list) else str(value)
    return f"{key} = {json.dumps(value, ensure_ascii=False)} ({flag} {shlex.quote(typed)})"


def listing(items: Iterable[object], most: int = 6) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(text: str) -> str:
    return repr(text if len(text) <= 50 else text[:47] + "...")


def day(moment: Any) -> str:
    return pd.Timestamp(moment).isoformat().removesuffix("T00:00:00")
