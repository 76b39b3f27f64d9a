"""Imports the helpers beside a plugin file from their sources, into a package that is that plugin's alone.

Putting the folder on `sys.path` would not do: two plugins may each have a helper.py, an edited one would stay in
`sys.modules`, and a worker may not see the folder.
"""

import builtins
import importlib
import linecache
import sys
from collections.abc import Iterable, Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from types import ModuleType
from typing import Any

from volbench.host.helpers import SourceFile


class FolderPackage(MetaPathFinder, Loader):
    """The package `name`. In the code that it runs, `import helper` means its own module of that name."""

    def __init__(self, name: str, sources: Iterable[SourceFile]) -> None:
        self.name = name
        self._sources = {f"{name}.{source.name}": source for source in sources}
        self._tops = {source.name.partition(".")[0] for source in self._sources.values()}
        self._packages = {key[:at] for key in self._sources for at, mark in enumerate(key) if mark == "."}
        self._packages |= {key for key, source in self._sources.items() if source.path.endswith("__init__.py")}
        # The real import_module does not go through __import__, so the code is handed one that knows the helpers.
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(__getattr__=partial(getattr, importlib), import_module=self._import_module)

    def run(self, module: ModuleType, path: str, source: str) -> None:
        module.__file__ = path
        if self._sources:
            module.__dict__["__builtins__"] = vars(builtins) | {"__import__": self._import}
            module.__package__ = module.__package__ or self.name
            if self not in sys.meta_path:
                sys.meta_path.insert(0, self)
        linecache.cache[path] = (len(source), None, source.splitlines(True), path)
        exec(compile(source, path, "exec"), module.__dict__)

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in self._sources or fullname in self._packages:
            return ModuleSpec(fullname, self, is_package=fullname in self._packages)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if source := self._sources.get(module.__name__):
            self.run(module, source.path, decode_source(source.content))

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> ModuleType:
        top = name.partition(".")[0]
        # Only an import from C, such as pickle's, passes a list. It then looks for the plain name in sys.modules.
        if level or top not in self._tops or isinstance(fromlist, list):
            module = builtins.__import__(name, globals, locals, fromlist, level)
            return self._importlib if module is importlib else module
        module = builtins.__import__(f"{self.name}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.name}.{top}"]

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        own = name.partition(".")[0] in self._tops
        return importlib.import_module(f"{self.name}.{name}" if own else name, package)
