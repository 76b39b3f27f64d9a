"""A refusal with its ways out, and how the data of one are read."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import pytest

from tests.data.samples import RETURNS, write
from volbench import InputError, read_returns, read_rows
from volbench.data import DataSpec, from_frame, load

# What is expected of a way that leads to another refusal.
AGAIN = InputError


@dataclass
class Case:
    """A refusal that says `cause`. Each option that it spells out is followed, unless the condition for it is `untrue`.

    `ways` are the other ways out that it names: options to set, or the data as it asks for them. Each way must give
    `expected`, or what stands beside it in a pair. `limit` is a module, the name of a limit in it, and a lower value.
    """

    cause: str
    data: object
    ways: list = field(default_factory=list)
    expected: object = field(default_factory=lambda: RETURNS)
    options: dict = field(default_factory=dict)
    untrue: tuple = ()
    limit: tuple = ()


@dataclass
class Both:
    """A way out that takes other data and other options."""

    data: object
    options: dict


class Source(ABC):
    """Data that have a reader of their own. Any others are prices or returns, as a frame or the content of a file."""

    @abstractmethod
    def read(self, folder, options):
        """A frame or a dataset."""


@dataclass
class At(Source):
    """Data given by a path below the test's folder, or by a call."""

    where: object

    def read(self, folder, options):
        return self.where() if callable(self.where) else read_returns(folder / self.where)


@dataclass
class Rows(Source):
    """A file for `read_rows`."""

    content: str | bytes

    def read(self, folder, options):
        return read_rows(folder / write(folder, self.content), **options)


def attempt(folder, data, options):
    options = {key: value for key, value in options.items() if value is not None}
    if isinstance(data, Source):
        return data.read(folder, options)
    if isinstance(data, str | bytes):
        return load(DataSpec(path=write(folder, data), **options), folder)
    return from_frame(data, **options)


def refused(folder, case):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(InputError, match=re.escape(case.cause)) as error:
        if case.limit:
            patch.setattr(*case.limit)
        attempt(folder, case.data, case.options)
    return error.value
