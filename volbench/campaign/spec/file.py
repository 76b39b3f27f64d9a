"""Reads a campaign file as text and as a table."""

import tomllib
from pathlib import Path
from typing import Any

from volbench.api.errors import InputError
from volbench.campaign.spec import limits
from volbench.host.nesting import read_toml


def read_file(path: Path) -> tuple[str, dict[str, Any]]:
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the campaign {path}: {cause}. `volbench init` writes one.") from None
    if len(content) > limits.FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.FILE_BYTES / 1e6:g} MB. Divide the campaign.")
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        table = read_toml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the campaign file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        hint = (
            "In a path write / for \\." if "\\" in text else "Text goes in quotes; `volbench init` writes an example."
        )
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None
    return text, table
