"""The reproductions on real data. Campaigns are cut down, and the SQL runs as it is."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.image import imread
from scipy.special import ndtri

import volbench as vb
from experiments import warm_models
from experiments.reproduce import discrepancies, hafner_figures, studies
from experiments.reproduce.__main__ import main


@pytest.fixture
def run(reference_dir, tmp_path):
    def run(campaign, *edits):
        file = studies.placed(campaign, reference_dir / "data", tmp_path)
        text = file.read_text()
        for pattern, replacement in edits:
            text, count = re.subn(pattern, replacement, text)
            assert count, pattern
        file.write_text(text)
        return vb.run(file, store=tmp_path / "store.duckdb", jobs=1, strict=True).store

    return run


def number(cell):
    return float(re.match(r"-?[\d.]+", cell)[0])


def test_the_recipe_in_every_oil_dataset_gives_the_reference_returns(reference_dir, tmp_path):
    expected = pd.read_csv(reference_dir / "data/oil_fx_returns.csv", index_col=0)
    for campaign in ("ballestra", "ballestra-series", "race-oil"):
        data = tomllib.loads(studies.placed(campaign, reference_dir / "data", tmp_path).read_text())["data"]
        for spec in data if isinstance(data, list) else [data]:
            found = vb.read_returns(spec.pop("path"), **spec)
            np.testing.assert_allclose(found, expected[spec["columns"]], atol=1e-7)


def test_ballestra_for_aud(run, reference):
    store = run("ballestra", (r'(?s)\[\[data\]\]\nname = "CAD".*', ""))
    margins, parameters, logliks, kupiec, summary, _ = dict(studies.tables("ballestra", store)).values()

    printed = [0.1149, 0.0931, 0.892, 0.0683, 0.0914, 0.8996]  # The oils in Table 5.
    np.testing.assert_allclose(margins["AUD"].map(number)[:6], printed, atol=0.002)
    assert len(parameters) == 4 * 2 + 12 + 6
    independent = reference["oil_fx"]["independent"]
    for label, key in {"BEKK scalar": "bekk", "DCC scalar": "dcc", "CH-BEKK scalar": "ch-bekk scalar"}.items():
        assert logliks.set_index("model")["AUD"][label] == pytest.approx(independent[key]["loglik"], abs=0.05)
        hits = np.array(independent[key]["hits"])
        ratios = 2 * (hits * np.log(hits / (0.05 * 5659)) + (5659 - hits) * np.log((5659 - hits) / (0.95 * 5659)))
        cells = kupiec.set_index("model").loc[label, ["equal", "mix", "long_short"]]
        np.testing.assert_allclose(cells.map(number).astype(float), ratios, atol=1e-3)
    assert set(summary["days"]) == {5659}

    undelayed = discrepancies.delayed_forcing(discrepancies.stored_returns(store, "ballestra", "AUD"), delays=(0,))
    assert undelayed["loglik"].item() == pytest.approx(independent["ch-bekk scalar"]["loglik"], abs=0.05)


def test_hafner(run, reference, tmp_path):
    store = run("hafner", (r"levels = .*", "levels = [0.01, 0.025]"), (r"P[3-6] = .*\n", ""))
    matrices, tests, transmission, losses, hits, cautious = dict(studies.tables("hafner", store)).values()

    independent = reference["americas"]["independent"]
    rotation = matrices[matrices["matrix"] == "rotation"].iloc[:, 2:].map(number)
    np.testing.assert_allclose(rotation, independent["rotation"], atol=0.005)
    expected = [independent["lambda_symmetric"], independent["lambda_identified"]]
    np.testing.assert_allclose(tests["statistic"], expected, atol=0.2)
    root = transmission[transmission["model"] == "symmetric"].iloc[:, 2:].to_numpy()
    np.testing.assert_allclose(root, root.T)
    average = losses.set_index(["panel", "portfolio"]).loc[("L1 coverage", "average")].iloc[0]
    np.testing.assert_allclose([float(x) for x in average.split("/")], 100 * hits["hits"][:2] / (2 * 829), atol=1e-3)
    assert (cautious["by_excess_shortfall"] == 1).all()

    assert all(imread(file).std() > 0.05 for file in hafner_figures.draw(store, tmp_path))
    drawn = hafner_figures.transmission(store).axes[4].lines[1].get_ydata()  # Argentina's response to the US.
    stored = transmission.set_index(["model", "asset"]).loc[("identified", "rrarg"), "rrdjia"]
    assert np.mean(drawn) == pytest.approx(stored, abs=0.005)


def test_the_best_constant_recovers_our_own_bekk(reference_dir):
    returns = vb.read_returns(reference_dir / "data/dy2009_returns.csv", columns=["rrdjia", "rrbra"], scale=100)
    fit = vb.fit(returns, "bekk")
    a, b = ([[fit.params[f"{name}[{i}->{j}]"] for j in returns] for i in returns] for name in "AB")
    path = discrepancies.covariances_at_best_constant(fit.residuals.to_numpy(), np.array(a), np.array(b))
    assert discrepancies.loglik(path, fit.residuals.to_numpy()) == pytest.approx(fit.loglik, abs=0.01)


def test_billio_caporin(run, reference_dir):
    returns = pd.read_csv(reference_dir / "data/sectors20_returns.csv", index_col=0)
    groups = pd.read_csv(reference_dir / "data/sectors20_groups.csv").groupby("group")["series"].agg(list).to_dict()
    for name in studies.CAMPAIGNS["billio-caporin"]:
        campaign = tomllib.loads((studies.HERE / "campaigns" / f"{name}.toml").read_text())
        assert campaign["models"][-1]["groups"] == groups
    assert str(campaign["backtest"]["first_forecast"]) == returns.index[-250]

    run("billio-caporin-estimates", ("start = 1990-04-09", "start = 2002-01-01"))
    store = run("billio-caporin", ("refit_every = 10", "refit_every = 250"))
    margins, estimates, likelihoods, exceptions, *others = dict(studies.tables("billio-caporin", store)).values()
    assert (len(margins), len(estimates), list(likelihoods["df"][1:])) == (20, 11, ["2", "4"])
    assert [len(rows) for rows in others] == [6, 12, 16, 3, 2, 4]

    portfolio = returns.mean(axis=1).to_numpy()[-500:]
    residuals = portfolio - portfolio[:250].mean()
    variances = [np.mean(residuals[:250] ** 2)]
    for residual in residuals[:-1]:
        variances.append(0.97 * variances[-1] + 0.03 * residual**2)
    scores = (residuals / np.sqrt(variances))[250:]
    assert list(exceptions["RiskMetrics"]) == [np.sum(scores < ndtri(level)) for level in exceptions["level"]]


def test_minimum_variance_portfolios_of_the_sample_covariance(run, reference):
    store = run("min-variance", (r'(?s)\[\[models\]\]\nname = "dcc".*?\n\n', ""))
    volatilities, _ = dict(studies.tables("min-variance", store)).values()
    expected = reference["sp500_min_variance"]["independent"]
    names = ["equal weights", "sample", "sample linear", "sample nonlinear"]
    np.testing.assert_allclose(volatilities["volatility"], [expected[name] for name in names], atol=0.1)
    assert set(volatilities["days"]) == {1917}


def test_the_race_has_every_family_and_ranks_them(run):
    oil, americas = (
        tomllib.loads((studies.HERE / "campaigns" / f"{name}.toml").read_text()) for name in studies.CAMPAIGNS["race"]
    )
    assert oil["models"] == americas["models"]
    families = {"ewma", "ccc", "dcc", "qfdcc", "bekk", "structural-bekk", "ch-bekk", "ch-dcc"}
    assert {model["name"] for model in oil["models"]} == families
    edits = ("window = 416", "window = 779"), ("refit_every = 13", "refit_every = 50"), (', "rrbra", "rrchl"', "")
    covariance, _, _, tails, _ = dict(studies.tables("race", run("race-americas", *edits))).values()
    assert len(covariance) == len(tails) / 2 == len(oil["models"])
    assert covariance["qlike"].map(number).is_monotonic_increasing
    assert covariance["qlike"][0].endswith("(1.000)")


def test_refits_through_2020_are_held_against_cold_fits_of_the_same_windows(reference_dir):
    found = warm_models.shortfalls("corrected-dcc", *next(warm_models.crash_triples(reference_dir / "data")))
    assert {every: len(part) for every, part in found.items()} == {1: 62, 20: 12}
    assert max(part.abs().max() for part in found.values()) < warm_models.CLOSE


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hafner"], "needs DATA"),
        (["hafner", "."], "has no dy2009_returns.csv"),
        (["race", ".", "--replications", "5"], "--replications is for"),
    ],
)
def test_mistakes_are_refused_before_any_work(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, [*arguments, "-o", "results"])
    assert (result.exit_code, message in result.output) == (2, True)
    assert not list(tmp_path.iterdir())
