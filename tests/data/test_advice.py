"""Every refusal of the reader, and the numbers that result from doing as it says."""

import ast
import re
import shlex
import tomllib
import traceback
from functools import cache
from pathlib import Path

import click
import numpy as np
import pytest

import volbench.data
from tests.data.advice import books, currencies_and_proxies, forecast_files, inputs, returns
from tests.data.advice.case import AGAIN, Both, attempt, refused
from tests.data.samples import (
    PRICES,
    RETURNS,
    WIDE,
    edited,
    read,
    said,
    same,
)
from volbench import InputError
from volbench.cli.data_options import data_options
from volbench.data import DataSpec

CASES = [*returns.CASES, *books.CASES, *currencies_and_proxies.CASES, *forecast_files.CASES, *inputs.CASES]


@cache
def flags():
    return click.command()(data_options(lambda data: data))


def spelled_out(message):
    """The options in a message that can be pasted. Each must mean the same in a campaign and on the command line."""
    for setting, flag in re.findall(r"""(\w+ = (?:\[.*?\]|".*?"|\d+)) \((--[\w-]+ (?:'.*?'|[^ )]+))\)""", message):
        options = tomllib.loads(setting)
        typed = flags().main(shlex.split(flag), standalone_mode=False)
        ((key, value),) = typed.items()
        assert DataSpec(**options) == DataSpec(**{key: value.split(",") if key == "sheet" else value})
        yield options


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.cause)
def test_advice_leads_to_the_right_numbers_or_to_another_refusal(tmp_path, monkeypatch, case):
    message = str(refused(tmp_path, case))
    if case.limit:
        monkeypatch.setattr(*case.limit)
    spelled = [
        way
        for way in spelled_out(message)
        if not any(one in case.untrue for value in way.values() for one in np.ravel(value))
    ]
    spelled = [way for way in spelled if case.options | way != case.options]
    ways = [way if isinstance(way, tuple) else (way, RETURNS) for way in case.ways]

    def both(way):
        return way if isinstance(way, Both) else Both(case.data, way) if isinstance(way, dict) else Both(way, {})

    followed = {key for way in [*spelled, *(way for way, _ in ways)] for key in both(way).options}
    assert set(re.findall(r"(\w+) \(--[\w-]+\)", message)) <= followed | set(case.untrue)

    def follow(way):
        return attempt(tmp_path, both(way).data, case.options | both(way).options)

    right = 0
    for way in spelled:
        try:
            found = follow(way)
        except InputError as error:
            assert str(error) != message or len(spelled) > 1
        else:
            same(found, case.expected)
            right += 1
    for way, expected in ways:
        if expected is AGAIN:
            with pytest.raises(InputError):
                follow(way)
        else:
            same(follow(way), expected)
    assert right or ways


def test_no_refusal_is_left_out(tmp_path):
    """Whoever adds a refusal to the reader must add a case that follows its advice."""
    reached = set()
    for case in CASES:
        # A refusal may be raised again under the name of its file or input. The first counts if it has the cause.
        error = refused(tmp_path, case)
        while isinstance(error, InputError) and case.cause in str(error):
            frame = traceback.extract_tb(error.__traceback__)[-1]
            reached.add((Path(frame.filename), frame.lineno))
            error = error.__context__
    missed = [
        f"{path.name}:{node.lineno}"
        for path in Path(volbench.data.__file__).parent.rglob("*.py")
        if "doubt" not in f"{path.parent.name}/{path.name}"  # tests/campaign/doubts follows the advice of those.
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        # A ValueError rejects an option's value, and a VolbenchError the installation.
        if isinstance(node, ast.Raise) and node.exc and not re.match("ValueError|VolbenchError", ast.unparse(node.exc))
        if (path, node.lineno) not in reached
    ]
    assert not missed, " ".join(missed)


def test_filling_is_advised_only_where_it_helps(tmp_path):
    for kept in (slice(15, None), slice(25), slice(None, None, 5)):
        notices = said(read(tmp_path, PRICES.assign(Béta=PRICES["Béta"][kept]).to_csv(), kind="prices"))
        assert "Béta cost the most" in notices and "--missing fill" not in notices
        assert ("--exclude-columns" in notices) == ("--missing ragged" in notices) == (kept.step is None)
    assert "--missing fill" in said(read(tmp_path, edited(WIDE, 5, 3, "")))
