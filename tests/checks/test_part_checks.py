"""Every built-in part passes its checks, each kind's scaffold does, and the checks catch what they are there for."""

import numpy as np
import pytest

import volbench as vb
from tests import parts
from tests.campaign.helpers import cli
from tests.running import registry
from volbench import testing

BUILT_IN = [(base, name) for base in (vb.Margin, vb.Shocks, vb.PortfolioRule) for name in registry().claims[base]]


@pytest.mark.parametrize(("base", "name"), BUILT_IN, ids=[name for _, name in BUILT_IN])
def test_built_in_parts(base, name):
    options = {"positions": {"path": "book.csv"}, "hedge": {"asset": "A"}, "tracking": {"benchmark": "A"}}.get(name, {})
    testing.check_plugin(registry().build(base, name, options))


@pytest.mark.parametrize("part", [parts.Smoothed, parts.Level, parts.Laplace, parts.InverseVolatility(inertia=0.5)])
def test_sound_parts_pass(part):
    testing.check_plugin(part)


class Unscaled(vb.Shocks):
    name = "unscaled"

    def quantile(self, fit, probabilities):
        return 3 * np.log(probabilities / (1 - probabilities))


class InPercent(parts.Laplace):
    def fit(self, window):
        return vb.Fit({"size": float(np.abs(window.residuals).mean())})

    def quantile(self, fit, probabilities):
        return fit.params["size"] * super().quantile(fit, probabilities)


class NotConstant(parts.InverseVolatility):
    follows_forecasts = False


class Random(parts.InverseVolatility):
    def weights(self, covariance, previous):
        return np.random.default_rng().random(len(covariance))


@pytest.mark.parametrize(
    ("part", "check", "phrase"),
    [
        (parts.Smoothed(flaw="negative"), "fit", "must be positive"),
        (parts.Smoothed(flaw="peek"), "look-ahead", "the margin smoothed looks ahead"),
        (parts.Laplace(fault="falling"), "risk and look-ahead", "must not fall"),
        (parts.Hindsight, "risk and look-ahead", "looks ahead"),
        (Unscaled, "distribution", "a variance of 1"),
        (InPercent, "units", "dividing the returns by 128"),
        (parts.InverseVolatility(fault="peek"), "weights and look-ahead", "looks ahead"),
        (Random, "weights and look-ahead", "draw nothing at random"),
        (NotConstant, "day by day", "follows_forecasts = False"),
    ],
)
def test_each_fault_fails_its_check(part, check, phrase):
    (failed,) = [outcome for outcome in testing.run_checks(part) if outcome.result == "failed"]
    assert failed.check == check and phrase in failed.note


@pytest.mark.parametrize("kind", ["margin", "shocks", "portfolio"])
def test_a_new_part_is_listed_checked_and_run_as_the_command_says(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    testing.simulate_returns(1030).to_csv("prices.csv")
    said = cli("plugins", "new", f"my-{kind}", "--kind", kind).stdout
    plugin = ["--plugin", f"my-{kind}/volbench_my_{kind}/__init__.py"]
    listed = cli("plugins", "list", *plugin, "--format", "csv").stdout
    assert f"{kind},my-{kind}," in listed and (kind == "portfolio" or f"|my-{kind}" in listed)
    assert cli("plugins", "check", f"my-{kind}", *plugin).exit_code == 0
    command = said.splitlines()[-1].split()[1:]
    assert (
        cli(*command, *plugin, "-j", 1, "--kind", "returns", "--evaluator", "tick", "--store", "s.duckdb").exit_code
        == 0
    )
    own = {}
    monkeypatch.syspath_prepend(tmp_path / f"my-{kind}")
    exec((tmp_path / f"my-{kind}/tests/test_volbench_my_{kind}.py").read_text(), own)
    assert len([test() for name, test in own.items() if name.startswith("test_")]) == 2
