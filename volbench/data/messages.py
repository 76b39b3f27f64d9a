"""How the reader's messages write an option and a cell."""

import json
import re
import shlex
from typing import Any

_FLAG = r" \(--[\w-]+(?: '.*?'| [^ )]+)?\)"


def option(key: str, value: Any = ...) -> str:
    """Write an option so that it can be pasted into a campaign, a Python call or a command line."""
    flag = "--return-type" if key == "returns" else "--" + key.replace("_", "-")
    if value is ...:
        return f"{key} ({flag})"
    typed = ",".join(map(_listed, value)) if isinstance(value, list) else str(value)
    return f"{key} = {json.dumps(value, ensure_ascii=False)} ({flag} {shlex.quote(typed)})"


def without_flags(message: str) -> str:
    """The message, with each `option` as a key of an input's table. The flags would not reach an input."""
    return re.sub(_FLAG, "", message)


def options_of_book(message: str) -> str:
    """The message, with each `option` rewritten as an option of a portfolio. The flags would not reach a book."""

    def typed(found: re.Match[str]) -> str:
        value = {'"."': "point", '","': "comma", None: "..."}.get(found[2], found[2])
        return f"{found[1]}=" + re.sub(r'^"([-\w/]+)"$', r"\1", value)

    message, times = re.subn(r"""(\w+)(?: = (\[.*?\]|".*?"|\d+))?""" + _FLAG, typed, message)
    return message + " A book's options follow its path, as in positions:path=FILE,key=value." * bool(times)


def _listed(item: str) -> str:
    """An item of a list on the command line, quoted if it holds a comma or a quote."""
    return '"' + item.replace('"', '""') + '"' if "," in item or '"' in item else item


def quoted(text: str) -> str:
    return repr(text if len(text) <= 50 else text[:47] + "...")
