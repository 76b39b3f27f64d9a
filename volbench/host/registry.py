"""Finds plugins, and builds them from whatever a user names them by."""

import linecache
import logging
import os
import re
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import pluggy

from volbench.api import hooks
from volbench.api.errors import InputError, unknown
from volbench.api.interruptions import ExitCalled, exit_refused, interruptible
from volbench.api.kinds import KINDS, base_of
from volbench.api.model import Model
from volbench.api.plugin import Part, Plugin, parts_of
from volbench.api.shocks import Shocks
from volbench.host import hints
from volbench.host.estimators import as_model, is_estimator
from volbench.host.specs import parse_spec
from volbench.host.versions import package_digest, package_uses_toolkit, text_digest, uses_toolkit

_LONGEST_SOURCE = 50_000_000


@dataclass(frozen=True)
class PluginFile:
    """A local plugin's source, which can travel to a worker that cannot see the file."""

    path: str
    source: str

    @classmethod
    def read(cls, path: str | Path) -> "PluginFile":
        try:
            file = Path(os.path.expanduser(path))
            with file.open(encoding="utf-8-sig") as stream:
                source = stream.read(_LONGEST_SOURCE + 1)
        except (OSError, ValueError) as error:
            cause = "it is not UTF-8 text" if isinstance(error, UnicodeError) else getattr(error, "strerror", error)
            raise InputError(f"cannot read the plugin {path}: {cause}. Give the path of a Python file.") from None
        if len(source) > _LONGEST_SOURCE:
            raise InputError(
                f"the plugin {path} is longer than the limit of {_LONGEST_SOURCE:,} characters. "
                "Keep its data in a file of its own."
            )
        return cls(str(file.resolve()), source)

    def load(self) -> ModuleType:
        """Run the source as a module, once per process."""
        name = f"volbench_local_{text_digest(self.source)}"
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = self.path
            linecache.cache[self.path] = (len(self.source), None, self.source.splitlines(True), self.path)
            try:
                exec(compile(self.source, self.path, "exec"), module.__dict__)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


@dataclass(frozen=True)
class Registered:
    """A plugin's class, where it came from, and a digest of its `source`, which may use the public toolkit."""

    cls: Any
    origin: str
    home: Literal["installed", "local"]
    source: str
    uses_toolkit: bool


class Registry:
    """The installed plugins and the given local files.

    A plugin that cannot load is listed in `problems` and the others go on working.
    A name that two plugins claim is refused only when it is asked for.
    """

    def __init__(self, files: Iterable[PluginFile | str | Path] = ()) -> None:
        self.files = tuple(dict.fromkeys(f if isinstance(f, PluginFile) else PluginFile.read(f) for f in files))
        self.problems: list[str] = []
        self.claims: dict[type[Plugin], dict[str, list[Registered]]] = {base: {} for base in KINDS}
        points = _installed(_import_path())
        self.packages = frozenset(point.module.partition(".")[0] for point in points)
        for point in points:
            release = point.dist.version if point.dist else "0"
            origin = f"{point.module} ({point.dist.name} {release})" if point.dist else point.module
            with self._loading(origin):
                module, source = point.load(), f"{release}+{package_digest(point.module)}"
                self._add(module, origin, "installed", source, package_uses_toolkit(point.module, source))
        for file in self.files:
            with self._loading(file.path):
                source = f"local+{text_digest(file.source)}"
                self._add(file.load(), file.path, "local", source, uses_toolkit(file.source))
        for base, table in self.claims.items():
            self.problems += [_clash(base, name, found) for name, found in table.items() if len(found) > 1]

    def announced(self) -> "Registry":
        """Tell the user of the problems."""
        for problem in self.problems:
            logging.getLogger("volbench").warning(problem[0].upper() + problem[1:])
        return self

    def build(
        self, base: type[Plugin], given: Any, options: Mapping[str, Any] | None = None, *, unnamed: bool = False
    ) -> Any:
        """The plugin of the kind `base` that `given` stands for, with `options` added and its parts found.

        `given` is a text such as "bekk:structure=diagonal", a table with a `name`, a class or an instance. With
        `unnamed` a class may lack a name, since nothing will be filed under it.
        """
        noun, options = KINDS[base].noun, dict(options or {})
        if isinstance(given, Mapping):
            given, options = given.get("name"), {key: given[key] for key in given if key != "name"} | options
        if isinstance(given, str):
            name, written = parse_spec(given)
            if twice := sorted(written.keys() & options.keys()):
                raise InputError(f"{twice[0]} is given both in {given!r} and beside it. Keep one.")
            cls = self._class(base, name)
            try:
                plugin = cls.parse(written | options, f"{noun} {name}")
            except InputError as error:
                raise InputError(f"{error}{hints.elsewhere(cls, written | options, self.classes(base))}") from None
        elif isinstance(given, base) or (isinstance(given, type) and issubclass(given, base)):
            cls = given if isinstance(given, type) else type(given)
            name = getattr(cls, "name", cls.__name__ * unnamed)
            if not name or not isinstance(name, str):
                raise InputError(f'the {noun} {cls.__name__} has no name. Give the class one, as in name = "mine".')
            if lacking := _lacking(cls):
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

    def defaults(self, base: type[Plugin]) -> Iterator[Any]:
        """Every plugin of a kind that can be built with no option. One that needs some is left out with a notice."""
        for name, claims in sorted(self.claims[base].items()):
            try:
                yield from [self.build(base, name)] if len(claims) == 1 else []
            except InputError as error:
                logging.getLogger("volbench").warning(f"Left out the {error} Name it, with its options.")

    def classes(self, base: type[Plugin]) -> list[Any]:
        """Every class of a kind, by name."""
        return [claims[0].cls for _, claims in sorted(self.claims[base].items())]

    def registered(self, plugin: Plugin) -> Registered | None:
        """None for a class that was handed over in Python."""
        claims = self.claims[base_of(type(plugin)) or Plugin].get(plugin.name, ())
        return next((found for found in claims if found.cls is type(plugin)), None)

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

        def found(value: Any) -> Any:
            if isinstance(value, Part):
                if value.found and parse_spec(value)[0] not in self.claims[value.base]:
                    return value  # Another registry found it, in a file that this one has not loaded.
                return value.with_plugin(self.build(value.base, value.given or str(value)))
            return type(value)(map(found, value)) if isinstance(value, list | tuple) else value

        if options := {option for option, _ in parts_of(plugin)}:
            plugin = plugin.model_copy()
            vars(plugin).update({option: found(vars(plugin)[option]) for option in options})
        return plugin

    def _add(self, module: object, origin: str, home: Any, source: str, toolkit: bool) -> None:
        for base, classes in _hooked(module, origin, source).items():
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
    return _registry(_import_path())


@lru_cache(maxsize=1)
def _registry(import_path: tuple[tuple[str, int], ...]) -> Registry:
    return Registry().announced()


def _import_path() -> tuple[tuple[str, int], ...]:
    """The folders that hold packages, each with the time at which something was last installed or removed there."""
    return tuple((folder, os.stat(folder).st_mtime_ns) for folder in sys.path if os.path.isdir(folder))


@lru_cache(maxsize=1)
def _installed(import_path: tuple[tuple[str, int], ...]) -> list[EntryPoint]:
    """Searching the installed packages takes longer than a small fit, so it is repeated only if they may differ."""
    return sorted(entry_points(group="volbench"), key=lambda point: point.value)


@lru_cache(maxsize=64)
def _hooked(module: object, origin: str, source: str) -> dict[type[Plugin], list[Any]]:
    """The classes that the module's hooks give, which are asked again only if its `source` has changed."""
    # One manager per plugin, so that a hook that raises takes no other plugin's answer with it.
    manager = pluggy.PluginManager("volbench")
    manager.add_hookspecs(hooks)
    manager.register(module, name=origin)
    manager.check_pending()
    if not manager.get_hookcallers(module):
        names = " or ".join(kind.hook for kind in KINDS.values())
        raise TypeError(f"it has no function {names} marked @volbench.hookimpl")
    return {base: _classes(getattr(manager.hook, kind.hook)(), base) for base, kind in KINDS.items()}


def _classes(answers: Iterable[Iterable[Any]], base: type) -> list[Any]:
    classes = [cls for answer in answers for cls in ([answer] if isinstance(answer, type) else answer)]
    for cls in classes:
        if not (isinstance(cls, type) and issubclass(cls, base)):
            raise TypeError(f"its hook must return subclasses of volbench.{base.__name__}, not {cls!r}")
        if not re.fullmatch(r"\w[\w.-]*", str(getattr(cls, "name", ""))):
            raise TypeError(f'{cls.__name__} needs a name of letters, digits and dashes, as in name = "my-plugin"')
        if lacking := _lacking(cls):
            raise TypeError(f"{cls.__name__} lacks the method {lacking}")
    return classes


def _lacking(cls: Any) -> str:
    if issubclass(cls, Shocks) and cls.quantile is Shocks.quantile and cls.law is Shocks.law:
        return "quantile, or law"
    return " and ".join(sorted(cls.__abstractmethods__))


def _clash(base: type[Plugin], name: str, found: list[Registered]) -> str:
    origins = " and ".join(claim.origin for claim in found)
    return f"the {KINDS[base].noun} name {name!r} is claimed by {origins}. Rename or remove one of them."
