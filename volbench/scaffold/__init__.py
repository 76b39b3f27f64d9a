"""Writes a new plugin's package from the templates beside this file."""

import re
from importlib.util import find_spec
from pathlib import Path
from string import Template

from volbench import __version__
from volbench.api.errors import InputError

_TEMPLATES = Path(__file__).parent / "templates"
#: By kind, the flags that put a plugin of that name to use.
USES = {
    "model": "-m {}",
    "margin": "-m dcc:margins={}",
    "mean": "-m ewma --mean {}",
    "shocks": "-m dcc:shocks={}",
    "portfolio": "-m ewma --portfolio {}",
    "evaluator": "-m ewma",
}


def write_package(name: str, kind: str, folder: Path) -> Path:
    """Write the package of the plugin `name` into a new or empty folder. Returns its source file."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise InputError(
            f"{name!r} cannot name a plugin. Start with a letter and use letters, digits and dashes, as in my-{kind}. "
            "To choose the place, add --folder."
        )
    words = re.split("[-_]", name)
    module = "_".join(["volbench", *words]).lower()
    if find_spec(module):
        raise InputError(f"the plugin {name} would be the module {module}, which is installed. Choose another name.")
    values = {
        "name": name,
        "kind": kind,
        "module": module,
        "distribution": module.replace("_", "-"),
        # The suffix keeps a name such as "none" from becoming a keyword.
        "class": "".join(word[0].upper() + word[1:] for word in words).removesuffix(kind.title()) + kind.title(),
        "version": __version__,
        "use": USES[kind].format(name),
    }
    source = folder / module / "__init__.py"
    files = {
        folder / "pyproject.toml": "pyproject.toml",
        folder / "README.md": "README.md",
        source: f"{kind}.py",
        folder / "tests" / f"test_{module}.py": f"test_{kind}.py",
    }
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} exists, and was left untouched. Choose another name, or add --folder.")
        for path, template in files.items():
            text = Template((_TEMPLATES / f"{template}.tmpl").read_text(encoding="utf-8")).substitute(values)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}. Choose a place with --folder.") from None
    return source
