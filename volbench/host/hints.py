"""Where to point a user who names a plugin as the literature does, or gives it another plugin's option."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

from volbench.api.plugin import Plugin


def known_as(name: str, classes: Iterable[type[Plugin]]) -> str | None:
    """The plugin and options that go by `name`, whatever its case and dashes."""
    for cls in classes:
        for other, options in vars(cls).get("known_as", {}).items():  # A subclass is not known by its base's names.
            if _letters(other) == _letters(name):
                return f"{cls.name}:{options}" if options else cls.name
    return None


def elsewhere(cls: type[Plugin], options: Mapping[str, Any], classes: Sequence[type[Plugin]]) -> str:
    """For each of the options that `cls` does not take, a sentence that names the plugins that do."""
    sentences = []
    for key, value in options.items():
        if not _takes(cls, key, value) and (names := [other.name for other in classes if _takes(other, key, value)]):
            sentences.append(f" {key} = {value!r} is supported by: {', '.join(names)}.")
    return "".join(sentences)


def _takes(cls: type[Plugin], key: str, value: Any) -> bool:
    if key not in cls.model_fields:
        return False
    kind = cls.model_fields[key].annotation
    return get_origin(kind) is not Literal or value in get_args(kind)


def _letters(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())
