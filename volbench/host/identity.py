"""What determines a plugin's numbers. Results are filed under it, so that they are reused exactly while they hold."""

import logging
import re
from collections.abc import Collection, Iterator
from typing import Any

from volbench.api.capabilities import can
from volbench.api.digest import text_digest
from volbench.api.mean import Mean
from volbench.api.members import members
from volbench.api.model import Model
from volbench.api.plugin import Plugin, parts_of
from volbench.bases.outside import AlignedRisk, Outside
from volbench.host.class_version import class_version
from volbench.host.registry import Registry

#: Raise it when a change in `volbench.numerics` alters any result. Every plugin that may use the toolkit is refitted.
TOOLKIT_REVISION = 2
#: Raise it when a change in `volbench.engine` alters any fit or forecast. Every model is refitted.
ENGINE_REVISION = 1
#: Raise it instead when a change alters standard errors alone. Only the runs that have them are refitted.
ERRORS_REVISION = 4


class Identities:
    """The versions and identities of plugins from one registry, for one campaign."""

    def __init__(self, registry: Registry) -> None:
        self.registry = registry
        self._versions: dict[int, tuple[Plugin, str]] = {}
        self._doubts: set[tuple[str, str]] = set()

    def version(self, plugin: Plugin) -> str:
        """A text that changes whenever the plugin's own numbers may: with its revision, or else with its source."""
        if id(plugin) not in self._versions:
            self._versions[id(plugin)] = plugin, self._version(plugin) + _outside(plugin)
        return self._versions[id(plugin)][1]

    def of(self, plugin: Plugin, without: Collection[str] = ()) -> list[Any]:
        """The plugin with its options and parts, but for the options `without`, as values that JSON can hold."""
        return [plugin.name, self.version(plugin), options_text(plugin, without), self.parts(plugin, without)]

    def parts(self, plugin: Plugin, without: Collection[str] = ()) -> list[Any]:
        return [self.of(part.plugin) for option, part in parts_of(plugin) if option not in without]

    def of_fit(self, model: Model) -> list[Any]:
        """What determines the model's fit. That includes its shock law, unless `fit_uses_shocks` says otherwise."""
        return [*self.of(model, ("shocks",) if shares_fits(model) else ()), chains(model)]

    def of_mean(self, mean: Mean) -> list[Any]:
        """What its label does not tell of a mean. The label alone stands for the first revision of a shipped one."""
        found = self.registry.registered(mean)
        return [] if found and found.built_in and own_version(self.version(mean)) == "r1" else [self.of(mean)]

    def _version(self, plugin: Plugin) -> str:
        found, revisions = self.registry.registered(plugin), list(_revisions(type(plugin)))
        shared = f"+e{ENGINE_REVISION}" if ENGINE_REVISION > 1 else ""
        if revisions or found is None or found.uses_toolkit:
            shared += f"+t{TOOLKIT_REVISION}"
        promised = "".join(f"+r{revision}" for revision in revisions)
        if has_revision(plugin):
            return (promised + shared).removeprefix("+")
        return (found.source if found else f"python+{self._class_digest(plugin)}") + promised + shared

    def _class_digest(self, plugin: Plugin) -> str:
        version = class_version(plugin, self.registry.packages)
        if version.doubt and (plugin.name, version.doubt) not in self._doubts:
            self._doubts.add((plugin.name, version.doubt))
            logging.getLogger("volbench").warning(
                f"{plugin.name} uses {version.doubt}, in which a change would go unnoticed, so its results are "
                "computed afresh each time. To have them reused, put it in a plugin file."
            )
        return version.digest


def own_version(version: str) -> str:
    """A plugin's version without the revisions of the toolkit and the engine."""
    return re.sub(r"\+[et]\d+(?=\+|$)", "", version)


def chains(model: Model) -> Any:
    """The settings that say how many refits in a row start from the previous estimate."""
    return [model.chain_length, model.chain_days] if model.chain_days else model.chain_length


def _outside(plugin: Plugin) -> str:
    """Forecasts made elsewhere count by their content."""
    files = [file._aligned for file in members(plugin, Outside) if file._aligned]
    kinds = ("outside-var" if isinstance(aligned, AlignedRisk) else "outside" for aligned in files)
    return "".join(f"+{kind}.{text_digest(file.values.tobytes())}" for kind, file in zip(kinds, files, strict=True))


def has_revision(plugin: Plugin) -> bool:
    """A subclass does not inherit the promise, since it may change what its base computes."""
    return vars(type(plugin)).get("revision") is not None


def _revisions(cls: type) -> Iterator[Any]:
    return (revision for base in cls.__mro__ if (revision := vars(base).get("revision")) is not None)


def options_text(plugin: Plugin, without: Collection[str] = ()) -> str:
    """Under a revision only the options off their defaults count, so that a new option changes no identity."""
    return plugin.model_dump_json(exclude_defaults=has_revision(plugin), exclude=set(without) or None)


def shares_fits(model: Model) -> bool:
    """Whether the model's own class says that its fit ignores `shocks`. A base class cannot promise that for it."""
    return can(model, "fit_uses_shocks") and model.fit_uses_shocks() is False
