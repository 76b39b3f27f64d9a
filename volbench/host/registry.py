"""Holds the plugins by name, and builds them from whatever a user names them by."""

import logging
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from volbench.api.capabilities import can, capabilities
from volbench.api.errors import InputError, unknown
from volbench.api.inputs import Input
from volbench.api.interruptions import ExitCalled, exit_refused, interruptible
from volbench.api.kinds import KINDS, base_of
from volbench.api.mean import Mean
from volbench.api.model import Model
from volbench.api.plugin import Part, Plugin, replace_parts, with_parts
from volbench.api.sklearn_estimator import is_estimator
from volbench.host import hints
from volbench.host.discovery import hooked_classes, import_path, installed_entry_points, lacking_method
from volbench.host.estimators import as_model
from volbench.host.plugin_file import PluginFile
from volbench.host.specs import parse_spec, split_orders
from volbench.host.versions import package_digest, package_uses_toolkit


@dataclass(frozen=True)
class Registered:
    """A plugin's class, where it came from, and a digest of its `source`, which may use the public toolkit."""

    cls: Any
    origin: str
    home: Literal["installed", "local"]
    source: str
    uses_toolkit: bool

    @property
    def built_in(self) -> bool:
        return self.home == "installed" and "(volbench " in self.origin


class Registry:
    """The installed plugins and the given local files.

    A plugin that cannot load is listed in `problems` and the others go on working.
    A user's plugin takes the name of a shipped one, with a notice. A name that two plugins of users claim is refused
    when it is asked for.
    """

    def __init__(self, files: Iterable[PluginFile | str | Path] | str | Path = ()) -> None:
        given = [files] if isinstance(files, str | Path) else list(files)
        read = [file if isinstance(file, PluginFile) else PluginFile.read(file) for file in given]
        self.files = tuple({(file.path, file.source): file for file in read}.values())
        self.problems: list[str] = []
        self._notices: list[str] = []
        self.claims: dict[type[Plugin], dict[str, list[Registered]]] = {base: {} for base in KINDS}
        points = installed_entry_points(import_path())
        self.packages = frozenset(point.module.partition(".")[0] for point, _, _ in points)
        for point, release, origin in points:
            with self._loading(origin):
                module, source = point.load(), f"{release}+{package_digest(point.module)}"
                self._add(module, origin, "installed", source, package_uses_toolkit(point.module, source))
        for place, file in enumerate(self.files):
            with self._loading(file.path):
                if file not in given:  # One that has travelled keeps the helpers that its campaign found.
                    file = file.after_loading()
                    self.files = (*self.files[:place], file, *self.files[place + 1 :])
                self._notices += [
                    f"the plugin {file.path} imports {helper.name}, which cannot be found until it runs, so its "
                    "results are never reused. Add that module's folder to sys.path at the top of the file."
                    for helper in file.helpers
                    if not helper.seen
                ]
                self._add(file.load(), file.path, "local", f"local+{file.digest}", file.uses_toolkit)
        for base, table in self.claims.items():
            for name in [name for name, found in table.items() if len(found) > 1]:
                self._settle(base, name)

    def announced(self) -> "Registry":
        """Tell the user of the problems."""
        for problem in (*self.problems, *self._notices):
            logging.getLogger("volbench").warning(problem[0].upper() + problem[1:])
        return self

    def build(
        self, base: type[Plugin], given: Any, options: Mapping[str, Any] | None = None, *, unnamed: bool = False
    ) -> Any:
        """The plugin of the kind `base` that `given` stands for, with `options` added and its parts found.

        `given` is a text such as "bekk:structure=diagonal", a table with a `name`, a class or an instance. With
        `unnamed` a class may lack a name, since nothing will be filed under it.
        """
        capabilities.cache_clear()  # In a notebook, a class may have gained a method since it was last used.
        noun, options = KINDS[base].noun, dict(options or {})
        if isinstance(given, Mapping):
            given, options = given.get("name"), {key: given[key] for key in given if key != "name"} | options
        if isinstance(given, str):
            name, written = self._parse_mean(given) if base is Mean else parse_spec(given)
            if twice := sorted(written.keys() & options.keys()):
                raise InputError(f"{twice[0]} is given both in {given!r} and beside it. Keep one.")
            cls = self._class(base, name)
            try:
                plugin = cls.parse(written | options, f"{noun} {name}")
            except InputError as error:
                raise InputError(f"{error}{hints.elsewhere(cls, written | options, self.classes(base))}") from None
        elif isinstance(given, base) or (isinstance(given, type) and issubclass(given, base)):
            cls = given if isinstance(given, type) else type(given)
            name = getattr(cls, "name", cls.__name__ if unnamed else "")
            if not name or not isinstance(name, str):
                raise InputError(f'the {noun} {cls.__name__} has no name. Give the class one, as in name = "mine".')
            if lacking := lacking_method(cls):
                raise InputError(f"the {noun} {name} lacks the method {lacking}.")
            own = (
                {} if isinstance(given, type) else {key: value for key, value in given if key in given.model_fields_set}
            )
            plugin = cls.parse(own | options, f"{noun} {name}") if given is cls or options else given
        elif base is Model and is_estimator(given):
            plugin = as_model(given, options)
            name = plugin.name
        else:
            shown = "has no name" if given is None else f"is {given!r}"
            raise InputError(
                f"one {noun} {shown}. Give one name of a {noun}, which `volbench plugins list` shows, "
                f"or a volbench.{base.__name__}."
            )
        try:
            return self._with_parts(plugin)
        except InputError as error:
            raise InputError(f"{noun} {name}: {error}") from None

    def for_inputs(self, plugin: Plugin, inputs: Mapping[str, Input]) -> Any:
        """The plugin and its parts with the defaults that they choose, given a campaign's inputs."""
        if not (inputs and any(can(one, "options_for") for one in with_parts(plugin))):
            return plugin
        chosen = {key: value for key, value in plugin.options_for(inputs).items() if key not in plugin.model_fields_set}
        if chosen:
            plugin = self.build(base_of(type(plugin)) or Plugin, plugin, chosen, unnamed=True)
        return replace_parts(plugin, lambda part: part.with_plugin(self.for_inputs(part.plugin, inputs)))

    def defaults(self, base: type[Plugin]) -> Iterator[Any]:
        """Every plugin of a kind that can be built with no option. One that needs some is left out with a notice."""
        for name, claims in sorted(self.claims[base].items()):
            if len(claims) > 1:
                continue
            try:
                yield self.build(base, name)
            except InputError as error:
                logging.getLogger("volbench").warning(f"Left out the {error} Name it, with its options.")

    def classes(self, base: type[Plugin]) -> list[Any]:
        """Every class of a kind, by name."""
        return [claims[0].cls for _, claims in sorted(self.claims[base].items())]

    def registered(self, plugin: Plugin) -> Registered | None:
        """None for a class that was handed over in Python."""
        claims = self.claims.get(base_of(type(plugin)) or Plugin, {}).get(plugin.name, ())
        return next((found for found in claims if found.cls is type(plugin)), None)

    def _parse_mean(self, text: str) -> tuple[str, dict[str, Any]]:
        """As `parse_spec`, with the orders in brackets among the options. "VAR(4)" is "var:p=4"."""
        spelt, options = parse_spec(text)
        name, orders = split_orders(spelt)
        name = name.lower() if name not in self.claims[Mean] and name.lower() in self.claims[Mean] else name
        keys = self._class(Mean, name).orders
        if orders and (len(orders) != len(keys) or options.keys() & keys):
            form = f"{name}({','.join(keys)})" if keys else name
            raise InputError(f"the mean {text!r} has the wrong orders. Write it as {form}.")
        return name, dict(zip(keys, orders, strict=False)) | options

    def _settle(self, base: type[Plugin], name: str) -> None:
        """Of several plugins that claim one name, the shipped one steps back."""
        claims = self.claims[base][name]
        users = self.claims[base][name] = [claim for claim in claims if not claim.built_in] or claims
        if len(users) > 1:
            self.problems.append(_clash(base, name, users))
        else:
            self._notices.append(
                f"the {KINDS[base].noun} {name} is that of {users[0].origin}, in place of the one that comes with "
                "volbench. Rename it to have both."
            )

    def _class(self, base: type[Plugin], name: str) -> Any:
        table = self.claims[base]
        if name not in table:
            if meant := hints.known_as(name, self.classes(base)):
                raise InputError(f"unknown {KINDS[base].noun} {name!r}. Did you mean {meant!r}?")
            several = " To name several, repeat the flag or give a list." if "," in name or " " in name else ""
            raise InputError(unknown(KINDS[base].noun, name, table) + several)
        if len(table[name]) > 1:
            raise InputError(_clash(base, name, table[name]))
        return table[name][0].cls

    def _with_parts(self, plugin: Plugin) -> Plugin:
        """A copy, so that an instance of the user's never keeps a part from a file that has since been edited."""

        def found(part: Part) -> Part:
            if part.found and parse_spec(part)[0] not in self.claims[part.base]:
                return part  # Another registry found it, in a file that this one has not loaded.
            return part.with_plugin(self.build(part.base, part.given or str(part)))

        return replace_parts(plugin, found)

    def _add(self, module: object, origin: str, home: Any, source: str, toolkit: bool) -> None:
        for base, classes in hooked_classes(module, origin, source).items():
            for cls in classes:
                claims = self.claims[base].setdefault(cls.name, [])
                if all(claim.cls is not cls for claim in claims):
                    claims.append(Registered(cls, origin, home, source, toolkit))

    @contextmanager
    def _loading(self, origin: str) -> Iterator[None]:
        try:
            with interruptible(), exit_refused():
                yield
        except MemoryError:  # No fault of the plugin's, and no reason to go on without it.
            raise
        except (Exception, SystemExit, ExitCalled) as error:
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == origin]
            place = f" at line {lines[-1]}" if lines else ""
            self.problems.append(
                f"the plugin {origin} failed to load{place}: {type(error).__name__}: {error}. Mend or remove it."
            )


def installed() -> Registry:
    """The installed plugins alone. Loading them takes longer than a small fit, so it is done once."""
    return _registry(import_path())


@lru_cache(maxsize=1)
def _registry(folders: tuple[tuple[str, int], ...]) -> Registry:
    return Registry().announced()


def _clash(base: type[Plugin], name: str, found: list[Registered]) -> str:
    origins = " and ".join(claim.origin for claim in found)
    return f"the {KINDS[base].noun} name {name!r} is claimed by {origins}. Rename or remove one of them."
