"""The plugin host: finds models and evaluators, and builds them from a name and options."""

import hashlib
import inspect
import json
import linecache
import re
import sys
import tomllib
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from volbench.api import hooks
from volbench.api.errors import InputError, unknown
from volbench.api.evaluator import Evaluator
from volbench.api.model import Model
from volbench.api.options import Options


@dataclass(frozen=True)
class PluginFile:
    """A local plugin's source, which can travel to a worker that cannot see the file."""

    path: str
    source: str

    @classmethod
    def read(cls, path: str | Path) -> "PluginFile":
        try:
            return cls(str(Path(path).resolve()), Path(path).read_text(encoding="utf-8-sig"))
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "it is not UTF-8 text"
            raise InputError(f"cannot read the plugin {path}: {cause}. Give the path of a Python file.") from None

    def load(self) -> ModuleType:
        """Run the source as a module, once per process."""
        name = f"volbench_local_{_digest(self.source)}"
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
    """A model or evaluator class, where it came from, and a version that changes with its code."""

    cls: type
    origin: str
    version: str


class Registry:
    """The installed plugins and the given local files.

    A plugin that cannot load is listed in `problems` and the others go on working.
    A name that two plugins claim is refused only when it is asked for.
    """

    def __init__(self, files: Iterable[PluginFile | str | Path] = ()) -> None:
        self.files = tuple(dict.fromkeys(f if isinstance(f, PluginFile) else PluginFile.read(f) for f in files))
        self.problems: list[str] = []
        self.models: dict[str, list[Registered]] = {}
        self.evaluators: dict[str, list[Registered]] = {}
        for point in sorted(entry_points(group="volbench"), key=lambda point: point.value):
            release = point.dist.version if point.dist else "0"
            origin = f"{point.module} ({point.dist.name} {release})" if point.dist else point.module
            try:
                self._add(point.load(), origin, f"{release}+{_package_digest(point.module)}")
            except (Exception, SystemExit) as error:
                self._failed(origin, error)
        for file in self.files:
            try:
                self._add(file.load(), file.path, f"local+{_digest(file.source)}")
            except (Exception, SystemExit) as error:
                self._failed(file.path, error)
        for kind, table in (("model", self.models), ("evaluator", self.evaluators)):
            self.problems += [_clash(kind, name, found) for name, found in table.items() if len(found) > 1]

    def model(self, name: str, options: Mapping[str, Any] | None = None) -> Model:
        """Build the model `name`."""
        return self._build("model", self.models, name, options)

    def evaluator(self, name: str, options: Mapping[str, Any] | None = None) -> Evaluator:
        """Build the evaluator `name`."""
        return self._build("evaluator", self.evaluators, name, options)

    def version(self, plugin: Model | Evaluator) -> str:
        """A text that changes whenever the plugin's code does."""
        table = self.models if isinstance(plugin, Model) else self.evaluators
        for found in table.get(plugin.name, ()):
            if found.cls is type(plugin):
                return found.version
        return f"python+{_class_digest(type(plugin))}"

    def _build(self, kind: str, table: dict[str, list[Registered]], name: str, given: Mapping[str, Any] | None) -> Any:
        if name not in table:
            raise InputError(unknown(kind, name, table))
        if len(table[name]) > 1:
            raise InputError(_clash(kind, name, table[name]))
        cls: Any = table[name][0].cls
        return cls.parse(given or {}, f"{kind} {name}")

    def _add(self, module: object, origin: str, version: str) -> None:
        # One manager per plugin, so that a hook that raises takes no other plugin's answer with it.
        manager = pluggy.PluginManager("volbench")
        manager.add_hookspecs(hooks)
        manager.register(module, name=origin)
        manager.check_pending()
        if not manager.get_hookcallers(module):
            raise TypeError("it has no function volbench_models or volbench_evaluators marked @volbench.hookimpl")
        models = _classes(manager.hook.volbench_models(), Model)
        evaluators = _classes(manager.hook.volbench_evaluators(), Evaluator)
        for table, classes in ((self.models, models), (self.evaluators, evaluators)):
            for cls in classes:
                claims = table.setdefault(cls.name, [])
                if all(claim.cls is not cls for claim in claims):
                    claims.append(Registered(cls, origin, version))

    def _failed(self, origin: str, error: BaseException) -> None:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == origin]
        place = f" at line {lines[-1]}" if lines else ""
        self.problems.append(
            f"the plugin {origin} failed to load{place}: {type(error).__name__}: {error}. Mend or remove it."
        )


def _classes(answers: Iterable[Iterable[Any]], base: type) -> list[Any]:
    classes = [cls for answer in answers for cls in ([answer] if isinstance(answer, type) else answer)]
    for cls in classes:
        if not (isinstance(cls, type) and issubclass(cls, base)):
            raise TypeError(f"its hook must return subclasses of volbench.{base.__name__}, not {cls!r}")
        if not re.fullmatch(r"\w[\w.-]*", str(getattr(cls, "name", ""))):
            raise TypeError(f'{cls.__name__} needs a name of letters, digits and dashes, as in name = "my-plugin"')
        if inspect.isabstract(cls):
            lacking = " and ".join(sorted(vars(cls)["__abstractmethods__"]))
            raise TypeError(f"{cls.__name__} lacks the method {lacking}")
    return classes


def _clash(kind: str, name: str, found: list[Registered]) -> str:
    origins = " and ".join(claim.origin for claim in found)
    return f"the {kind} name {name!r} is claimed by {origins}. Rename or remove one of them."


def _digest(text: str | bytes) -> str:
    return hashlib.sha256(text.encode() if isinstance(text, str) else text).hexdigest()[:12]


@cache
def _package_digest(module: str) -> str:
    """An editable install keeps its version number through edits, so the source counts too."""
    top = sys.modules[module.partition(".")[0]]
    files = [file for folder in getattr(top, "__path__", ()) for file in sorted(Path(folder).rglob("*.py"))]
    if not files and top.__file__:
        files = [Path(top.__file__)]
    return _digest(b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


def _class_digest(cls: type) -> str:
    """For a class handed over in Python: its file if it has one, else what its methods compile to."""
    parts: list[str] = []
    for base in cls.__mro__:
        if base in (Model, Evaluator):
            break
        try:
            parts.append(inspect.getsource(sys.modules[base.__module__]))
        except (OSError, TypeError, KeyError):
            parts += [_code_text(f.__code__) for f in vars(base).values() if inspect.isfunction(f)]
        parts.append(base.__qualname__)
    return _digest("\n".join(parts))


def _code_text(code: Any) -> str:
    constants = [_code_text(value) if inspect.iscode(value) else repr(value) for value in code.co_consts]
    return f"{code.co_code.hex()}{code.co_names}{constants}"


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
        options[key] = _value(value)
    return name.strip(), options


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
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return json.loads(text)
        except json.JSONDecodeError:
            return text


def default_label(name: str, plugin: Options) -> str:
    """The name and the options that were given, in the form that `parse_spec` reads."""
    given = plugin.model_dump(mode="json", exclude_unset=True)
    shown = [
        f"{key}={value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(',', ':'))}"
        for key, value in sorted(given.items(), key=lambda item: item[0] == "shocks")
    ]
    return f"{name}:{','.join(shown)}" if shown else name
