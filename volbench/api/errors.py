"""The errors that volbench raises on purpose, and the wording they share."""

import errno
import logging
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import islice

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_EXHAUSTED = {
    errno.EAGAIN,
    errno.EDQUOT,
    errno.EFBIG,
    errno.EIO,
    errno.EMFILE,
    errno.ENFILE,
    errno.ENOMEM,
    errno.ENOSPC,
}


class VolbenchError(Exception):
    """A failure with a message meant for the user. The command line prints it and exits with 1.

    Each argument is a line of the message. Control characters inside one are spelt out.

    >>> import volbench as vb
    >>> print(vb.VolbenchError("The store is in use.", "Try again when the other run has ended."))
    The store is in use.
    Try again when the other run has ended.
    """

    def __str__(self) -> str:
        return "\n".join(printable(str(line)) for line in self.args)


class InputError(VolbenchError, ValueError):
    """A mistake in the input: the message names the place, the cause and the way out. Exit 2.

    Each argument is a line of the message. A plugin raises it in `check`, to refuse data before any work.

    >>> import volbench as vb
    >>> try:
    ...     vb.fit(vb.testing.simulate_returns(), "dccc", kind="returns")
    ... except vb.InputError as error:
    ...     print(error)
    unknown model 'dccc'. Did you mean 'dcc'? ...
    """


class DoubtError(InputError):
    """The data can be read but may be wrong, and nobody has accepted it. Exit 1, since it may be right after all.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns()
    >>> returns.iloc[100:130, 0] = 0
    >>> try:
    ...     vb.fit(returns, "ewma", kind="returns")
    ... except vb.DoubtError as error:
    ...     print(error)
    stopped for 1 doubt about the data, ...
    """


class PluginError(VolbenchError):
    """A plugin raised an exception or broke its contract. Each argument is a line of the message.

    >>> import volbench as vb
    >>> class Forgetful(vb.Model):
    ...     name = "forgetful"
    ...
    ...     def fit(self, residuals, start=None):
    ...         return None
    ...
    ...     def filter(self, fit, residuals):
    ...         return None
    >>> try:
    ...     vb.fit(vb.testing.simulate_returns(), Forgetful, kind="returns")
    ... except vb.PluginError as error:
    ...     print(error)
    forgetful...Fit...
    """


class NoCovariance(FloatingPointError):
    """Under the parameters `values`, a model's matrix for this `row` of the window is not positive definite."""

    def __init__(self, row: int, values: Mapping[str, float]) -> None:
        super().__init__(row, values)
        self.row, self.values = row, values

    def on(self, when: str) -> str:
        return f"its matrix for {when} is not positive definite at {named_values(self.values)}"

    def __str__(self) -> str:
        return self.on(f"row {self.row + 1} of the window")


def named_values(values: Mapping[str, float]) -> str:
    """The first few of a model's parameters, for a message."""
    shown = [f"{name} = {value:.6g}" for name, value in islice(values.items(), 12)]
    return ", ".join(shown) + (", ..." if len(values) > len(shown) else "")


def machine_fault(error: BaseException | None) -> bool:
    """Whether the error, or one that caused it, tells of the machine: no memory, no space, a library that is missing.

    The same work may succeed another time, so such an error must never be saved as its result.
    """
    seen = []
    while error is not None and error not in seen:
        if isinstance(error, MemoryError | ImportError) or (isinstance(error, OSError) and error.errno in _EXHAUSTED):
            return True
        seen.append(error)
        error = error.__cause__
    return False


def printable(text: str) -> str:
    """`text` with control and direction characters spelt out, so that it cannot steer a terminal."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _printable_notice(record: logging.LogRecord) -> bool:
    record.msg, record.args = printable(record.getMessage()), ()
    return True


logging.getLogger("volbench").addFilter(_printable_notice)


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest valid name and the choices."""
    choices = sorted(valid)
    by_lower = {choice.lower(): choice for choice in choices}
    near = get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[near[0]]!r}?" if near else ""
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    return f"unknown {kind} {name!r}.{hint} " + (f"Choose from: {listed}." if choices else "There are none to choose.")
