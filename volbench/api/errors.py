"""The errors that volbench raises on purpose, and the wording they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class VolbenchError(Exception):
    """A failure with a message meant for the user. The command line prints it and exits with 1."""


class InputError(VolbenchError, ValueError):
    """A mistake in the input: the message names the place, the cause and the way out. Exit 2."""


class PluginError(VolbenchError):
    """A plugin raised an exception or broke its contract."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest valid name and the choices."""
    choices = sorted(valid)
    by_lower = {choice.lower(): choice for choice in choices}
    near = get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[near[0]]!r}?" if near else ""
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    return f"unknown {kind} {name!r}.{hint} " + (f"Choose from: {listed}." if choices else "There are none to choose.")
