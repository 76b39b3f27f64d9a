"""The morning sheet, a trade and the validator's report, against plain NumPy on a long and short book in a crash."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import binom, norm

import volbench as vb
from tests.campaign.helpers import written
from volbench.data import demo_prices
from volbench.store.store import temporary

WINDOW, EVERY, LEVEL, DAYS = 100, 50, 0.01, 398
#: Each morning's last row of prices. The third is two days on, and a refit is due in between.
MORNINGS = (DAYS, DAYS + 1, DAYS + 3, DAYS + 4)


class Blend(vb.Model):
    """Half the window's covariance and half that of the last 20 days, so that both the fit and the market count."""

    name = "blend"

    def fit(self, residuals, start=None):
        return vb.Fit({"cov": residuals.T @ residuals / len(residuals)})

    def filter(self, fit, residuals):
        sums = np.cumsum(np.einsum("ti,tj->tij", *[np.vstack([np.zeros((21, 3)), residuals])] * 2), axis=0)
        return (fit.params["cov"] + (sums[20:] - sums[:-20]) / 20) / 2


def predictive(prices, close, fit_close=None):
    """The mean and covariance of the simple returns after the row `close`, under the fit in force after `fit_close`."""
    returns = prices[1 : close + 1] / prices[:close] - 1
    stop = (close if fit_close is None else fit_close) // EVERY * EVERY
    mean, recent = returns[stop - WINDOW : stop].mean(axis=0), returns[-20:]
    return mean, (np.cov(returns[stop - WINDOW : stop].T, bias=True) + (recent - mean).T @ (recent - mean) / 20) / 2


def margins(amounts, mean, covariance):
    """(2, n): the slopes of VaR and ES."""
    z = norm.ppf(LEVEL)
    return mean + np.outer([z, -norm.pdf(z) / LEVEL], covariance @ amounts / np.sqrt(amounts @ covariance @ amounts))


def risk(amounts, *law):
    return margins(amounts, *law) @ amounts


@dataclass
class Desk:
    """`shown` are the prices as each morning knew them. `lines` are the shares by desk before and after a trade."""

    folder: Path
    dates: pd.DatetimeIndex
    assets: list[str]
    shown: list[np.ndarray]
    lines: list[dict[str, np.ndarray]]
    sheets: list[vb.report.Sheet]
    result: vb.Result

    def shares(self, close):
        return sum(self.lines[close >= MORNINGS[1]].values())

    def record(self):
        """Each day's results by asset as they are now known, and its VaR as issued or else as backtested."""
        prices, closes = self.shown[-1], range(WINDOW, MORNINGS[-1])
        known = [self.shown[MORNINGS.index(close)] if close in MORNINGS else prices for close in closes]
        var = [risk(self.shares(c) * own[c], *predictive(own, c))[0] for c, own in zip(closes, known, strict=True)]
        return np.array([self.shares(c) * (prices[c + 1] - prices[c]) for c in closes]), np.array(var)


@pytest.fixture(scope="module", params=[2008, 2020])
def desk(request, tmp_path_factory):
    if request.param == 2008:
        table = demo_prices().dropna()[:"2008-10-15"]
    else:
        file = request.getfixturevalue("reference_dir") / "data" / "oil_fx_prices.csv"
        table = pd.read_csv(file, index_col=0, parse_dates=True)[["Brent", "AUD", "GBP"]].dropna()[:"2020-03-18"]
    table, folder = table[-MORNINGS[-1] - 1 :], tmp_path_factory.mktemp("desk")
    unit = (1e6 / table.iloc[0].to_numpy()).round()
    # The two desks' positions in the second asset net to nothing until the trade.
    lines = [{"one": unit * [3, 1, 0], "two": unit * [0, second, -1]} for second in (-1, -2)]
    rows = [
        (table.index[row], name, asset, shares)
        for row, held in zip((0, MORNINGS[1]), lines, strict=True)
        for name, own in held.items()
        for asset, shares in zip(table, own, strict=True)
    ]
    pd.DataFrame(rows, columns=["date", "desk", "asset", "amount"]).to_csv(folder / "book.csv", index=False)
    shown, sheets = [table.to_numpy().copy() for _ in MORNINGS], []
    shown[2][MORNINGS[2], 0] *= 0.9  # It is corrected on the next morning.
    options = {"window": WINDOW, "refit_every": EVERY, "levels": [LEVEL], "evaluators": ["coverage", "kupiec-pof"]}
    options |= {"portfolios": {"book": f"positions:path={folder / 'book.csv'},units=shares"}, "approved": "blend"}
    options |= {
        "kind": "prices",
        "jobs": 1,
        "store": temporary(recycle=True),
        "restate": True,
        "accept": ["jump"],
    }
    for close, prices in zip(MORNINGS, shown, strict=True):
        result = vb.backtest(pd.DataFrame(prices, table.index, table.columns)[: close + 1], [Blend], **options)
        sheets.append(vb.forecast(result, jobs=1).sheet())
    return Desk(folder, table.index, list(table), shown, lines, sheets, result)


def test_the_change_is_split_in_the_order_of_market_refit_and_positions(desk):
    assert desk.sheets[0].risk["change"].isna().all() and "no change to show" in str(desk.sheets[0])
    for morning in 1, 2, 3:
        then, now = MORNINGS[morning - 1 : morning + 1]
        (old, prices), found = desk.shown[morning - 1 : morning + 1], desk.sheets[morning].risk
        kept = desk.shares(then) * prices[now]
        steps = [
            risk(desk.shares(then) * old[then], *predictive(old, then)),
            risk(kept, *predictive(prices, now, then)),
            risk(kept, *predictive(prices, now)),
            risk(desk.shares(now) * prices[now], *predictive(prices, now)),
        ]
        revised = risk(desk.shares(then) * prices[then], *predictive(prices, then)) - steps[0]
        expected = [steps[0], steps[3], steps[3] - steps[0], *np.diff(steps, axis=0), revised]
        columns = ["previous", "value", "change", "market", "refit", "positions", "revised"]
        assert pytest.approx(np.array(expected), abs=1e-4) == found[columns].to_numpy().T
        assert (found["since"] == desk.dates[then]).all()
        happened = (found[["positions", "refit", "revised"]] != 0).all().tolist()
        assert happened == [morning == 1, morning == 2, morning == 3]
        assert (f"would now be {steps[0][0] + revised[0]:,.0f}." in " ".join(str(desk.sheets[morning]).split())) == (
            morning == 3
        )


def test_each_desks_positions_contribute_at_the_margin_even_if_they_net_to_nothing(desk):
    for morning in 0, 3:
        close, prices, found = MORNINGS[morning], desk.shown[morning], desk.sheets[morning].positions
        slopes, total = (
            margins(desk.shares(close) * prices[close], *predictive(prices, close)),
            desk.sheets[morning].risk,
        )
        assert len(found) == 4 and found[["var", "es"]].sum().tolist() == pytest.approx(total["value"].tolist())
        for row in found.itertuples():
            i = desk.assets.index(row.asset)
            amount = desk.lines[morning > 0][row.desk][i] * prices[close, i]
            assert [row.amount, row.var, row.es] == pytest.approx([amount, *(amount * slopes[:, i])])
            assert [row.var_share, row.es_share] == pytest.approx(amount * slopes[:, i] / total["value"].to_numpy())
        for name, own in found.groupby("desk"):
            assert re.search(
                rf"{name} +subtotal +{own['amount'].sum():,.0f} +{own['var'].sum():,.0f} ", str(desk.sheets[morning])
            )


def test_the_result_meets_the_var_as_it_was_issued(desk):
    by_asset, var = desk.record()
    hits, last = int((by_asset.sum(axis=1) < var)[-250:].sum()), desk.sheets[-1].backtest.iloc[0]
    zone = ("green", "yellow", "red")[sum(binom.cdf(hits, 250, LEVEL) >= p for p in (0.95, 0.9999))]
    assert last["var"] == pytest.approx(var[-1]) and last["var"] == desk.sheets[-2].risk["value"][0]
    assert last[["hits", "days", "issued_days", "zone", "issued"]].tolist() == [hits, 250, 3, zone, True]
    assert last["result"] == pytest.approx(by_asset[-1].sum())
    assert not desk.sheets[2].backtest["issued"].item()  # The morning before it was skipped.


def test_a_trade_and_its_best_hedges(desk):
    prices, close, store = desk.shown[-1], MORNINGS[-1], desk.result.store
    held, law, before = desk.shares(close) * prices[close], predictive(prices, close), written(store)
    found = vb.what_if(desk.result, {desk.assets[0].lower(): -5e5, desk.assets[2]: 2e5})
    hedges = [
        minimize_scalar(lambda x, e=e: (held + x * e) @ law[1] @ (held + x * e), (0, 1e6)).x for e in np.eye(3)[[0, 2]]
    ]
    trades = np.array([[0, 0, 0], [-5e5, 0, 2e5], [hedges[0], 0, 0], [0, 0, hedges[1]]])
    expected = np.array([risk(held + trade, *law) for trade in trades])
    assert found["case"].tolist() == ["before", "after", "best hedge", "best hedge"]
    assert found["amount"][2:].tolist() == pytest.approx(hedges, rel=1e-6)
    assert found[["var", "es"]].to_numpy() == pytest.approx(expected, rel=1e-6)
    assert found[["var_change", "es_change"]].to_numpy() == pytest.approx(expected - expected[0], rel=1e-5)
    assert written(store) == before


def test_the_validation_starts_with_basels_line_and_names_who_lost_in_each_breach(desk):
    page = vb.report.write_html(desk.result.store, desk.folder / "v.html", model="blend").read_text(encoding="utf-8")
    (by_asset, var), last = desk.record(), desk.sheets[-1].backtest.iloc[0]
    assert f"Basel, 1% VaR: {last['zone']} zone, with {last['hits']} hits in the 250 days" in page.split("<li>")[1]
    breaches = np.flatnonzero(by_asset.sum(axis=1) < var)
    assert f"1% VaR: {len(breaches)} breaches" in page and "Leaderboard" not in page and "restated" in page
    rows = {
        re.search(r"\d{4}-\d\d-\d\d", row)[0]: row
        for row in page.split('id="breaches"')[1].split("</table>")[0].split("<tr>")[2:]
    }
    for t in breaches:
        row, worst = rows[f"{desk.dates[WINDOW + t + 1]:%Y-%m-%d}"], by_asset[t].argmin()
        assert f">{var[t]:,.0f}<" in row and f">{desk.assets[worst]} {by_asset[t, worst]:,.0f}" in row
    assert "SHA-256 of the 5 changes" in page and f">{desk.lines[1]['two'][1]:,.0f}<" in page.split('id="book"')[1]
    assert all(f">{sheet.risk['value'][0]:,.0f}<" in page for sheet in desk.sheets)
