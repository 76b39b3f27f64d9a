"""Drift, trades and costs, against an account kept in shares and cash."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.portfolios.markets import Shrunk, Sluggish, backtest, prices, ragged, weights


def naive_ledger(closes, targets, trades, cost):
    """`targets` has each day's weights, NaN for an asset that is out. It is read only where `trades` is true."""
    closes, rows = closes.ffill().fillna(1), []
    shares, cash = pd.Series(0.0, closes.columns), 1.0
    for t, (date, target) in enumerate(targets.reindex(columns=closes.columns).iterrows()):
        before, after = closes.iloc[closes.index.get_loc(date) - 1], closes.loc[date]
        wealth = cash + shares @ before
        held = shares * before / wealth
        wanted = target.fillna(0) if trades[t] else held.where(target.notna(), 0)
        turnover = (wanted - held).abs().sum()
        left = wealth * (1 - cost / 1e4 * turnover)
        shares, cash = left * wanted / before, left * (1 - wanted.sum())
        end = cash + shares @ after
        rows.append([100 * (end / left - 1), 100 * (end / wealth - 1), turnover, wanted.abs().sum(), *wanted])
    return np.array(rows)


@pytest.mark.parametrize("kind", ["simple", "log"])
@pytest.mark.parametrize("data", [prices(), ragged()], ids=["complete", "ragged"])
def test_the_ledger_is_that_of_an_account_in_shares(data, kind):
    days, months = np.arange(80), data.index.month[100:].to_numpy()
    rules = {
        "equal:rebalance_every=1000,cost=10": (days == 0, 10),
        "equal:cost=25": (days >= 0, 25),
        "min-variance:rebalance_every=7,cost=5": (days % 7 == 0, 5),
        "hrp:rebalance_every=month,cost=5": ((days == 0) | (np.diff(months) != 0), 5),
        "volatility-target:rebalance_every=week,cost=5": ((days == 0) | (data.index.day_of_week[101:] == 0), 5),
        "hedge:asset=A,rebalance_every=30,cost=50": (days % 30 == 0, 50),
    }
    result = backtest(data, ["ewma"], portfolios={rule: rule for rule in rules}, returns=kind)
    for rule, (trades, cost) in rules.items():
        held = weights(result, rule, "ewma").reindex(columns=data.columns)
        ledger = result.ledger.query("portfolio == @rule")
        found = np.hstack([ledger[["gross", "net", "turnover", "leverage"]], held.fillna(0)])
        np.testing.assert_allclose(found, naive_ledger(data, held, trades, cost), atol=1e-10)
        np.testing.assert_array_equal(ledger["cost"] > 0, trades | (ledger["exits"] > 0))
    moves = 100 * data["A"].pct_change().iloc[101:]
    np.testing.assert_allclose(ledger["unhedged"], held["A"] * moves)


def test_a_rule_is_told_what_is_held_after_the_drift():
    data = prices()
    held = weights(backtest(data, portfolios={"p": Sluggish(rebalance_every=4)}, refit_every=80), "p").to_numpy()
    grown = held[0] * (data.iloc[104] / data.iloc[100]).to_numpy()
    np.testing.assert_allclose(held[4], (held[0] + grown / grown.sum()) / 2)


class Seen(vb.PortfolioRule):
    """Shows the first variance that it is given."""

    name = "seen"

    def weights(self, covariance, previous):
        return np.r_[covariance[0, 0] / 1000, np.zeros(len(covariance) - 1)]


class Reverting(vb.Model):
    """A GARCH with known parameters and no stepper."""

    name = "reverting"

    def fit(self, residuals, start=None):
        return vb.Fit({})

    def filter(self, fit, residuals):
        from scipy.signal import lfilter

        forcing = np.r_[[1.0], 5 + 0.05 * residuals[:, 0] ** 2]
        return lfilter([1], [1, -0.7], forcing)[:, None, None] * np.eye(residuals.shape[1])


def test_a_rule_gets_the_covariance_summed_until_its_next_trade(caplog):
    models = ["ccc", Shrunk, Reverting, "ccc:margins=egarch"]
    result = backtest(prices(121, "AB"), models, portfolios={"p": Seen(rebalance_every=10)}, mean="zero")
    seen = {model: 1000 * weights(result, "p", model)["A"].iloc[0] for model in result.runs["model"]}
    first = result.forecasts.groupby("model")["covariance"].first()
    values = result.parameters.query("model == 'ccc'").set_index("name")["value"]

    def summed(h, omega, persistence):
        return sum(omega * (1 - persistence**k) / (1 - persistence) + persistence**k * h for k in range(10))

    assert seen["ccc"] == pytest.approx(
        summed(first["ccc"], values["omega[A]"], values["alpha[A]"] + values["beta[A]"])
    )
    assert seen["shrunk"] == pytest.approx(10 * first["shrunk"])
    assert seen["reverting"] == pytest.approx(summed(first["reverting"], 5, 0.75), rel=0.03)
    assert seen["reverting"] != pytest.approx(10 * first["reverting"], rel=0.06)
    assert result.performance["method"].tolist()[:3] == ["formula", "formula", "simulation"]
    assert "no stepper for shrunk, reverting." in caplog.text


def test_a_book_pays_for_its_trades_in_money(tmp_path):
    data = prices(106, "AB")
    book = pd.DataFrame({"A": [1000, 3000, 0], "B": [-500, -500, 0]}, data.index[[100, 102, 103]])
    book.to_csv(path := tmp_path / "book.csv")
    ledger = backtest(data, portfolios={"b": f"positions:path={path},cost=10"}).ledger
    moves, held = data.pct_change().to_numpy()[101:105], np.array([[1000, -500], [1000, -500], [3000, -500], [0, 0]])
    # The last row follows the one before by a day, so it sells what that has grown to.
    traded = np.array([1500, 0, 2000, np.abs(held[2]) @ (1 + moves[2])])
    np.testing.assert_allclose(ledger[["turnover", "net"]].T, [traded, (held * moves).sum(axis=1) - traded / 1000])
    with pytest.raises(vb.InputError, match="trades as its rows say"):
        backtest(data, portfolios={"b": f"positions:path={path},rebalance_every=2"})
    book.rename(columns={"B": "E"}).iloc[:1].to_csv(path)
    with pytest.raises(vb.InputError, match="b holds E on 2020-07-07, when no model covers it"):
        backtest(ragged(), portfolios={"b": f"positions:path={path}"})


def test_drift_and_costs_need_the_unit():
    returns = np.random.default_rng(0).normal(size=(120, 2))
    frame, settings = pd.DataFrame(returns, prices(120).index, ["A", "B"]), {"kind": "returns", "returns": None}
    for rule, need in ("equal:cost=1", "has costs"), ("equal:rebalance_every=2", "drifts between trades"):
        with pytest.raises(vb.InputError, match=f'{need}, .* Set unit = "percent" or "decimal", and returns = '):
            backtest(frame, portfolios=[rule], **settings)
    ledger = backtest(frame, **settings).ledger
    assert ledger["turnover"].isna().all()
    np.testing.assert_allclose(ledger["net"], returns[100:].mean(axis=1))


@pytest.mark.parametrize(("option", "value"), [("cost", 30), ("rebalance_every", 21), ("rebalance_every", "never")])
def test_a_rule_that_redeclares_an_option_of_the_host_is_refused(option, value):
    own = type("Own", (Sluggish,), {"__module__": __name__, "__annotations__": {option: type(value)}, option: value})
    heir = type("Heir", (own,), {"__module__": __name__})
    for rule in (own, heir):
        with pytest.raises(vb.InputError, match=f"{rule.__name__} declares {option}, an option that every rule has"):
            backtest(prices(), portfolios=[rule])


def test_a_ruined_portfolio_starts_again_from_cash():
    class Short(vb.PortfolioRule):
        name = "short"

        def weights(self, covariance, previous):
            return np.array([-2.0, 3.0])

    data = prices(110, "AB")
    data.iloc[103:, 0] *= 3
    result = backtest(data, portfolios={"p": Short(rebalance_every=50)}, accept="jump")
    assert result.ledger["gross"][2] < -100 and weights(result, "p").iloc[3].tolist() == [-2, 3]


def test_evaluators_are_given_the_ledgers():
    class Spread(vb.Evaluator):
        name = "spread"

        def evaluate_ledger(self, ledger):
            yield vb.Score("paid", ledger.cost.sum())

        def compare_ledgers(self, ledgers):
            (one, own), (other, rival) = ledgers.items()
            yield vb.Score("gap", (own.net - rival.net).sum(), model=one, versus=other)

    rules, sweep = ["equal:cost=9", "min-variance:cost=9"], {"window": [90, 100]}
    result = backtest(prices(), portfolios=rules, evaluators=[Spread], window=None, sweep=sweep)
    scores, ledger = result.portfolio_scores, result.ledger
    paid = ledger.groupby(["model", "portfolio"], sort=False)["cost"].sum()
    np.testing.assert_allclose(scores.query("metric == 'paid'")["value"], paid)
    days = (
        ledger.query("portfolio == @rules[1]")
        .pivot(index="date", columns="model")
        .dropna(subset=[("net", m) for m in set(ledger["model"])])
    )
    net, first = days["net"].copy(), days.iloc[0]
    # Both runs buy from cash on the first day that they share.
    net.iloc[0] = (first["gross"] - 9e-4 * first["leverage"] * (100 + first["gross"])).astype(float)
    (gap,) = scores.query("metric == 'gap'").itertuples()
    assert (gap.n, gap.value) == (80, pytest.approx((net[gap.model] - net[gap.versus]).sum()))
    assert result.scores.empty
