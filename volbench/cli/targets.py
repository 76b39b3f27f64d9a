"""Writes a command's output files: never over a store, and either completely or not at all."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from volbench.api.errors import InputError, VolbenchError, machine_fault


def check_target(path: Path) -> None:
    """Refuse a file that cannot be written, or that is a store."""
    try:
        path.exists()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another name.") from None
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}. Create it, or choose another place.")
    if not path.exists() and not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: the folder {path.parent.resolve()} is read-only. Choose another place.")
    if path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            if file.read(12)[8:] == b"DUCK":
                raise InputError(f"{path} is a DuckDB store, and writing there would destroy it. Choose another name.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write to. If the block finishes, that file replaces `path` and takes its permissions."""
    check_target(path)
    special = path.exists() and not path.is_file()
    target = path if special else path.resolve()
    draft = target if special else target.with_name(f".{target.stem}.{os.getpid()}{target.suffix}")
    try:
        if replaces := target.is_file():
            draft.touch(0o600)  # Keep the draft private, since the target may be.
        yield draft
        if replaces and target.is_file():
            _copy_permissions(target, draft)
        if not special:
            draft.replace(target)
    except OSError as error:
        kind = VolbenchError if machine_fault(error) else InputError
        raise kind(f"cannot write {path}: {error.strerror or error}. Choose another place.") from None
    finally:
        if not special:
            draft.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    """Copy the owner and mode where possible. Only root may change an owner, and some file systems have neither."""
    if sys.platform != "win32":
        for owner, group in ((-1, old.stat().st_gid), (old.stat().st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):
        shutil.copymode(old, new)


def write_text(text: str, output: Path | None) -> None:
    """Print the text, or with `output` save it without its colours."""
    if output is None:
        click.echo(text)
    else:
        with replacing(output) as path:
            path.write_text(click.unstyle(text) + "\n", encoding="utf-8")
