"""A plugin in a local file, which is read once and then travels as its source."""

import importlib
import os
import sys
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType

from volbench.api.digest import text_digest
from volbench.api.errors import InputError
from volbench.host.folder_package import FolderPackage
from volbench.host.helpers import Helper, digest_on_path, find_helpers
from volbench.host.versions import uses_toolkit

_LONGEST_SOURCE = 50_000_000
# The helpers that Python's own import has loaded, each with the digest of its files at that time.
_imported: dict[str, str] = {}


@dataclass(frozen=True)
class PluginFile:
    """A local plugin's source and those of its helpers, which can travel to a worker that cannot see the files."""

    path: str
    source: str
    helpers: tuple[Helper, ...] = ()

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
        file = file.resolve()
        return cls(str(file), source, find_helpers(source, file.parent))

    @cached_property
    def digest(self) -> str:
        return text_digest(self.source + "".join(helper.digest for helper in self.helpers))

    @property
    def uses_toolkit(self) -> bool:
        return uses_toolkit(self.source) or any(helper.uses_toolkit for helper in self.helpers)

    def after_loading(self) -> "PluginFile":
        """With the helpers that could not be found before, since the plugin itself adds their folder to `sys.path`."""
        before = list(sys.path)
        self.load()
        if sys.path == before:
            return self
        return replace(self, helpers=find_helpers(self.source, Path(self.path).parent))

    def load(self) -> ModuleType:
        """Run the source as a module, once per process."""
        name = f"volbench_local_{self.digest}"
        _forget_edited([helper for helper in self.helpers if not helper.sources])
        if name not in sys.modules:
            beside = [file for helper in self.helpers for file in helper.sources]
            module = sys.modules[name] = ModuleType(name)
            try:
                FolderPackage(f"{name}_folder", beside).run(module, self.path, self.source)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def _forget_edited(helpers: list[Helper]) -> None:
    """Have Python import these modules afresh if one has changed, since results are filed under their sources."""
    digests = {helper.name: helper.digest for helper in helpers}
    for helper in helpers:
        if helper.seen and digest_on_path(helper.name) not in (helper.digest, None):
            raise ImportError(f"the module {helper.name} is not the campaign's version; copy that to every worker")
    if any(_imported.get(name, digest) != digest for name, digest in digests.items()):
        for name in [name for name in sys.modules if name.partition(".")[0] in digests]:
            del sys.modules[name]
        importlib.invalidate_caches()
    _imported.update(digests)
