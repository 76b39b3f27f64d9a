"""Input past a limit is refused with a message before any work."""

import os
import sys

import numpy as np
import psutil
import pytest

import volbench as vb
from tests.campaign.helpers import backtest, cli, returns
from volbench.campaign.spec.campaign import read_campaign
from volbench.engine.settings import Backtest, refit_rows

DATA = '[data]\npath = "r.csv"\nkind = "returns"\n'
EWMA = DATA + '[[models]]\nname = "ewma"\n'


def numbers(count, first=1, scale=1):
    return str([(first + i) * scale for i in range(count)])


def portfolios(count):
    return "[portfolios]\n" + "".join(f'p{i} = "equal"\n' for i in range(count))


# A campaign file, and words of its refusal.
PAST_A_LIMIT = {
    "sweep": (EWMA + f"sweep = {{ decay = {numbers(1000, scale=1e-4)}, x = {numbers(1000)} }}", "1,000,000 runs"),
    "backtest sweep": (
        EWMA + f"[backtest]\nsweep = {{ window = {numbers(1000, 50)}, refit_every = {numbers(1000)} }}",
        "1,000,000 runs",
    ),
    "two sweeps": (
        EWMA + f"sweep.decay = {numbers(1000, scale=1e-4)}\n[backtest]\nsweep.window = {numbers(1000, 50)}",
        "1,000,000 runs",
    ),
    "fits": (
        EWMA
        + f"sweep.decay = {numbers(200, 9000, 1e-4)}\n[backtest]\nrefit_every = 1\nsweep.window = {numbers(200, 50)}",
        "fits, and the limit",
    ),
    "evaluators": (
        EWMA + f'[evaluation]\nevaluators = [{{ name = "mcs", sweep.draws = {numbers(1001, 100)} }}]',
        "1,001 evaluators",
    ),
    "levels": (EWMA + f"[evaluation]\nlevels = {numbers(1001, scale=1e-4)}", "1,001 levels"),
    "portfolios": (EWMA + portfolios(10_001), "10,001 portfolios"),
    "risk": (EWMA + portfolios(100) + f"[evaluation]\nlevels = {numbers(1000, scale=1e-4)}", "risk forecasts"),
    "plugin files": (f"plugins = {1001 * ['a.py']}\n" + EWMA, "1,001 plugin files"),
    "draws": (EWMA + '[evaluation]\nevaluators = ["expected-shortfall:draws=2000000000"]', "equal to 10000000"),
    "mcs draws": (EWMA + '[evaluation]\nevaluators = ["mcs:draws=100001"]', "equal to 100000"),
    "dq lags": (EWMA + '[evaluation]\nevaluators = ["dynamic-quantile:lags=1001"]', "equal to 1000"),
    "lists": (EWMA + "x = " + 5000 * "[" + 5000 * "]", "nested deeper"),
    "a few lists": (EWMA + "x = " + 51 * "[" + 51 * "]", "nested deeper"),
    "tables": (EWMA + "x = " + 5000 * "{a=" + "1" + 5000 * "}", "nested deeper"),
    "keys": (EWMA + 100_000 * 'a."b".' + "c = 1", "nested deeper"),
    "headings": (EWMA + "[" + 100_000 * "a . " + "c]", "nested deeper"),
    "in an option": (DATA + '[[models]]\nname = "ewma:decay=' + 5000 * "[" + '"', "nested deeper"),
    "in JSON": (DATA + "[[models]]\nname = 'ewma:decay=" + 5000 * '{"a":' + "'", "nested deeper"),
    "digits": (EWMA + "decay = " + 5000 * "9", "more digits"),
    "weight": (EWMA + "[portfolios]\np.A = 0x" + 400 * "f", "more digits"),
    "window": (EWMA + '[backtest]\nscheme = "in-sample"\nwindow = 2147483648', "equal to 2147483647"),
    "refit_every": (EWMA + "[backtest]\nrefit_every = 2147483648", "equal to 2147483647"),
    "lags": (EWMA + f'[backtest]\nmean = "var({5000 * "9"})"', "more lags"),
    "fit_timeout": (EWMA + "[backtest]\nfit_timeout = 1e300", "equal to 1000000"),
    "file": (EWMA + 10_000_000 * "#", "10 MB"),
}


def write_data(folder):
    values = np.random.default_rng(0).normal(size=(2000, 2)).round(4)
    days = np.datetime64("2000-01-01") + np.arange(2000)
    (folder / "r.csv").write_text(
        "date,A,B\n" + "".join(f"{d},{a},{b}\n" for d, (a, b) in zip(days, values, strict=True))
    )


@pytest.fixture
def little_memory():
    """A gigabyte beyond what the process has, so that a missing limit fails the test and not the machine."""
    if sys.platform != "linux":
        yield
        return
    import resource

    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, limits)


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_input_past_a_limit_is_refused(case, tmp_path, store, little_memory):
    text, words = PAST_A_LIMIT[case]
    write_data(tmp_path)
    (tmp_path / "c.toml").write_text(text)
    before = store.read_bytes()
    result = cli("run", tmp_path / "c.toml", "--store", store, "-j", 1)
    assert result.exit_code == 2 and words in result.stderr and len(result.stderr) < 1000
    assert store.read_bytes() == before


@pytest.mark.parametrize(
    "options",
    [
        {"levels": range(10**30)},
        {"portfolios": range(10**12)},
        {"sweep": {"window": range(50, 10**12)}},
        {"jobs": 10**6},
    ],
    ids=str,
)
def test_limits_hold_in_python(options, little_memory):
    with pytest.raises(vb.InputError, match="the limit is"):
        backtest(**options)


def test_a_table_that_holds_itself():
    model = {"name": "toy"}
    model["raise_at"] = [model, model]
    with pytest.raises(vb.InputError, match="nested deeper"):
        backtest(models=[model])


def test_too_many_refits_in_one_run():
    with pytest.raises(vb.InputError, match="1,000,001 refits"):
        refit_rows(np.arange(1_001_001).astype("M8[s]"), Backtest(refit_every=1))


@pytest.mark.skipif(not os.path.exists("/dev/zero"), reason="needs /dev/zero")
def test_an_endless_file(little_memory):
    with pytest.raises(vb.InputError, match="larger than the limit"):
        vb.run("/dev/zero")
    with pytest.raises(vb.InputError, match="longer than the limit"):
        backtest(plugins="/dev/zero")


def test_what_is_at_a_limit_or_only_looks_past_one_runs(tmp_path):
    assert len(backtest(returns(70), refit_every=2**31 - 1).fits) == 1
    write_data(tmp_path)
    dots = 100 * "a."
    (tmp_path / "c.toml").write_text(f'name = \'{dots}\' # {dots}\n{EWMA}label = """\n{dots}"""')
    assert read_campaign(tmp_path / "c.toml").runs[0].label == dots
