"""A plugin in a local file, which is read once and then travels as its source."""

import linecache
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from volbench.api.errors import InputError
from volbench.host.versions import text_digest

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
