"""A plugin and its options as one text, such as "bekk:structure=diagonal"."""

import json
import re
import tomllib
from typing import Any

from volbench.api.errors import InputError
from volbench.host.nesting import check_nesting, read_toml, too_deep


def parse_spec(text: str) -> tuple[str, dict[str, Any]]:
    """Split "bekk:structure=diagonal,targeting=true" into a name and options. Values may be TOML or JSON."""
    name, _, rest = text.partition(":")
    options: dict[str, Any] = {}
    for item in _split(rest):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals or not key:
            raise InputError(f"{text!r}: {item!r} is no option. Write options as NAME:key=value,key=value.")
        if key in options:
            raise InputError(f"{text!r} gives {key} twice. Keep one, or name the plugin once for each value.")
        try:
            options[key] = _value(value)
        except InputError as error:
            raise InputError(f"{name.strip()}, option {key}: {error}") from None
    return name.strip(), options


def split_orders(name: str) -> tuple[str, list[float]]:
    """Split "arma(1,1)" into a name and its orders."""
    if found := re.fullmatch(r"(.+)\((\d+(?:,\d+)*)\)", name.replace(" ", "")):
        return found[1], [float(order) if len(order) > 9 else int(order) for order in found[2].split(",")]
    return name, []


def _split(text: str) -> list[str]:
    """Split at the commas that lie outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r'"(?:\\.|[^"\\])*"|\'[^\']*\'|.', text, flags=re.DOTALL):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item for item in items if item.strip()]


def _value(text: str) -> Any:
    try:
        return read_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            value = json.loads(text)
        except RecursionError:
            raise too_deep() from None
        except ValueError:
            return text
    check_nesting(value)
    return value
