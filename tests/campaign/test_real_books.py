"""Books as desks keep them: in shares, by desk, in several currencies, with yields and with new listings."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.campaign.helpers import returns
from volbench.campaign.schedule.stored import stored_plan
from volbench.data import from_frame
from volbench.data.book_file import BookFormat, read_book
from volbench.store.care.verify import verify
from volbench.store.store import temporary

PRICES = (100 * np.exp(returns(160).cumsum() / 100)).round(4)[["A", "B", "C"]]
DAYS = PRICES.index
RATE = pd.Series(1.2 * np.exp(np.random.default_rng(1).normal(0, 0.005, 160).cumsum()), DAYS)
YIELD = pd.Series(np.random.default_rng(2).normal(0, 0.08, 160).cumsum(), DAYS)
DESKS = [(90, "cash", "A", 1000), (90, "cash", "C", -300), (90, "swaps", "A", -400)]


def run(folder, rows, options="", data=PRICES, columns=("desk", "asset", "amount"), **settings):
    frame = pd.DataFrame([row[1:] for row in rows], pd.Index([DAYS[row[0]] for row in rows], name="date"), columns)
    frame.to_csv(folder / "book.csv")
    defaults = {"window": 60, "levels": [0.05], "evaluators": [], "kind": "prices", "jobs": 1}
    book = {"book": f"positions:path={folder / 'book.csv'}{options}"}
    return vb.backtest(data, settings.pop("models", ["ewma"]), portfolios=book, **(defaults | settings))


def test_shares_are_valued_at_every_close_and_one_trade_is_one_trade(tmp_path):
    result = run(tmp_path, [*DESKS, (120, "swaps", "a", -1000)], ",units=shares,absent=held", horizons=[5], paths=200)
    shares = pd.DataFrame({"A": np.where(np.arange(160) < 120, 600, 0), "B": 0, "C": -300}, DAYS)
    np.testing.assert_allclose(result.risk["realized"], (shares.shift() * PRICES.diff()).sum(axis=1)[91:])
    over_five = (shares * PRICES.diff(5).shift(-5)).sum(axis=1)[result.horizon_risk["origin"]]
    np.testing.assert_allclose(result.horizon_risk["realized"], over_five)
    traded = result.ledger.set_index("date")["turnover"][1:]
    assert traded[traded > 0].to_dict() == pytest.approx({DAYS[121]: 600 * PRICES["A"].iloc[120]})
    # The desks' positions in A cancel, and are still known from the store alone.
    (portfolio,) = stored_plan(result.store, None, ())[0].members[0].portfolios
    lines, last = portfolio.book.positions(DAYS[-1].to_datetime64()), PRICES.iloc[-1]
    expected = [("cash", "A", 1000), ("cash", "C", -300), ("swaps", "A", -1000)]
    assert lines == [(desk, asset, held * last[asset], held) for desk, asset, held in expected]
    assert result.store.rows("SELECT amount FROM books WHERE asset = 'A' ORDER BY date DESC LIMIT 1") == [(0,)]


def test_a_book_in_money_trades_what_its_rows_change(tmp_path):
    rows = [(90, 1e6, -4e5), (120, 1.5e6, -4e5)]
    assert run(tmp_path, rows, columns=["A", "C"]).ledger["turnover"][1:].sum() == 5e5
    marked = [(row, 600 * PRICES["A"].iloc[row], -300 * PRICES["C"].iloc[row]) for row in range(90, 160)]
    assert run(tmp_path, marked, columns=["A", "C"]).ledger["turnover"][1:].max() < 1e-8


def test_absence_is_closed_or_held_as_told_and_otherwise_refused(tmp_path):
    later, store = [(120, "cash", "A", 2000)], temporary(recycle=True)
    with pytest.raises(vb.InputError, match=r"holds C of desk cash on .* absent=closed"):
        run(tmp_path, DESKS + later)
    for absent, expected in ("closed", [2000, 0, 0]), ("held", [1600, 0, -300]):
        whole = run(tmp_path, DESKS + later, f",absent={absent}", store=store, name=absent)
        assert list(whole.weights.sort_values(["date", "asset"])["weight"][-3:]) == expected
    var = whole.risk["var"]
    # The same holds between the store and a file with today's rows alone.
    run(tmp_path, DESKS, data=PRICES[:120], store=store)
    with pytest.raises(vb.InputError, match="holds C of desk cash"):
        run(tmp_path, later, store=store)
    with pytest.raises(vb.InputError, match="no longer names desks"):
        run(tmp_path, [(120, "A", 2000)], ",absent=held", columns=["asset", "amount"], store=store)
    later = [(120, "Cash.", "A", 2000)]
    np.testing.assert_array_equal(run(tmp_path, later, ",absent=held", store=store).risk["var"], var)
    assert verify(store) == []


@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [
        ([*DESKS, DESKS[0]], None, "row 5: A of desk cash on .* is in row 2 too"),
        ([*DESKS, (90, "cash", "Z", 5)], None, "row 5: unknown asset 'Z'"),
        ([*DESKS, (90, "cash", "B", None)], None, "row 5: amount is empty"),
        ([*DESKS, (90, "cash", "B", "2m")], None, "row 5: amount is '2m'"),
        ([*DESKS, (90, "cash", "B", "$ -")], None, "row 5: .* in figures, or 0"),
        ([*DESKS, (90, "Grand Total", "A", 600)], None, "row 5: desk says that the row is a total"),
        ([*DESKS, (90, "", "B", 5)], None, "row 5: desk is empty"),
        (DESKS, ["desk", "ticker", "Quantity"], "Quantity looks like shares"),
        ([(90, "Long", "A", 5), (90, "Short", "B", 5)], ["side", "asset", "amount"], "row 3: side says short"),
        ([(90, "USD", "A", 5), (90, "EUR", "B", 5)], ["ccy", "asset", "amount"], "row 3: the currency"),
        ([(90, "cash", 5)], ["desk", "amount"], "no column names the asset"),
        ([(90, 1, "A", 5)], ["x", "asset", "y"], "unclear which column has the amounts"),
    ],
)
def test_a_long_file_that_could_be_misread_is_refused(tmp_path, rows, columns, message):
    with pytest.raises(vb.InputError, match=message):
        run(tmp_path, rows, columns=columns or ["desk", "asset", "amount"], store=tmp_path / "s.duckdb")
    assert not (tmp_path / "s.duckdb").exists()


def test_a_notice_about_a_book_names_its_options_and_no_flag_of_the_data(tmp_path, caplog):
    (tmp_path / "book.csv").write_text("date,desk,asset,amount\n2020-06-01,Zürich,A,5\n", "cp1252")
    read_book(tmp_path / "book.csv", BookFormat(), ["A"], keeps_times=False)
    assert "set encoding=" in caplog.text and "--encoding" not in caplog.text


def test_past_values_outlast_adjusted_prices_and_follow_corrected_ones(tmp_path):
    store, options = temporary(recycle=True), ",units=shares,absent=held"
    wrong = PRICES[:150].copy()
    wrong.iloc[-1, 0] *= 1.01
    run(tmp_path, DESKS, options, wrong, store=store)
    before = run(tmp_path, DESKS, options, PRICES[:151], store=store, accept="revision").risk["realized"]
    np.testing.assert_allclose(before, (PRICES.diff() @ [600, 0, -300])[91:151])
    # C splits in two at the next close, and the vendor halves its past.
    split = PRICES[:153].assign(C=PRICES["C"] / 2)
    with pytest.raises(vb.InputError, match=r"C on .* is now 0.5 times .* still holds -300 shares"):
        run(tmp_path, DESKS, options, split, store=store)
    after = run(tmp_path, [(151, "cash", "C", -600)], options, split, store=store)
    np.testing.assert_allclose(after.risk["realized"], (PRICES.diff() @ [600, 0, -300])[91:153])
    assert after.ledger["turnover"][1:].max() < 1e-8
    with pytest.raises(vb.InputError, match="was in shares"):
        run(tmp_path, [(152, "cash", "C", -600)], data=split, store=store)


def test_stored_values_follow_a_new_currency_and_outlast_a_shorter_file(tmp_path):
    data, rows = PRICES.assign(FX=RATE), [(5, "cash", "A", 600)]
    settings = {"options": ",units=shares", "store": temporary(recycle=True), "columns": ("desk", "asset", "shares")}
    run(tmp_path, rows, data=data[20:150], **settings)
    run(tmp_path, rows, data=data[:151], currency="A=FX", **settings)
    store = run(tmp_path, rows, data=data[30:], currency="A=FX", **settings).store
    np.testing.assert_allclose(store.sql("FROM books ORDER BY date")["amount"], (600 * PRICES["A"] * RATE)[5:])


def test_a_kept_history_needs_only_the_last_prices(tmp_path):
    kept = {"options": ",units=shares", "store": temporary(recycle=True), "revisions": "keep"}
    run(tmp_path, DESKS, data=PRICES[:150], **kept)
    found = run(tmp_path, DESKS, data=PRICES[147:], **kept).risk["realized"]
    np.testing.assert_allclose(found, (PRICES.diff() @ [600, 0, -300])[91:])


@pytest.mark.parametrize("options", [{}, {"unit": "decimal", "scale": 1000.0}])
def test_prices_compound_and_yields_add_in_one_book(tmp_path, options):
    data, store = PRICES.assign(Y=YIELD), temporary(recycle=True)
    rows, settings = [(90, 1e6, 2e5)], {"columns": ["A", "Y"], "differences": ["y"], "store": store, "mean": "zero"}
    first = run(tmp_path, rows, data=data[:150], horizons=[5], paths=20_000, **settings | options)
    issued = vb.forecast(store=store, jobs=1)
    scale = options.get("scale", 1)
    w = np.array([1e6 / (100 if scale == 1 else scale), 0, 0, 2e5 / scale])
    for horizon, sigma in zip(issued.outlook["horizon"], issued.outlook["sigma"], strict=True):
        assert sigma == pytest.approx(np.sqrt(w @ issued.covariance(horizon=horizon).to_numpy() @ w), rel=2e-3)
    assert issued.outlook["money"].all() and list(issued.contributions["position"][:4]) == [1e6, 0, 0, 2e5]

    def earned(days):
        return 1e6 * data["A"].pct_change(days) + 2e5 * YIELD.diff(days)

    np.testing.assert_allclose(first.horizon_risk["realized"], earned(5)[first.horizon_risk["date"]])
    result = run(tmp_path, rows, data=data, **settings | options)
    np.testing.assert_allclose([result.risk["realized"], result.ledger["net"]], [earned(1)[91:]] * 2)
    settled = result.store.sql("FROM outlook ORDER BY horizon")["realized"]
    np.testing.assert_allclose(settled, [earned(1).iloc[150], earned(5).iloc[154]])


def test_a_loss_on_a_spread_has_no_floor(tmp_path):
    data = pd.DataFrame({"S": 3000 * YIELD})
    risk = run(tmp_path, [(90, 10.0)], data=data, columns=["S"], differences=True, horizons=[5], paths=200)
    assert risk.risk["var"].max() < -2000 and risk.horizon_risk["var"].max() < -2000


def test_prices_in_another_currency(tmp_path):
    data = PRICES.assign(FX=RATE, XF=1 / RATE)
    options = {"currency": {"A": "fx", "C": "XF"}, "invert": ["XF"], "exclude_columns": ["FX", "XF"]}
    found = run(tmp_path, DESKS, ",units=shares", data, **options).risk["realized"]
    np.testing.assert_allclose(found, ((PRICES @ [600, 0, -300]) * RATE).diff()[91:])
    data.iloc[100, 3] = np.nan
    with pytest.raises(vb.InputError, match=f"A has a price on {DAYS[100]:%F}, but there is no rate FX"):
        run(tmp_path, DESKS, data=data, store=tmp_path / "s.duckdb", **options)
    assert not (tmp_path / "s.duckdb").exists()
    filled = vb.read_returns(data, kind="prices", missing="fill", **options)
    np.testing.assert_allclose(filled["A"], 100 * np.log(data["A"] * data["FX"].ffill()).diff()[1:])
    assert len(vb.read_returns(data, kind="prices", calendar=["FX"], **options)) == 158


@pytest.mark.parametrize("left_out", [[], ["FX"]])
def test_a_rate_is_carried_over_a_holiday_on_the_last_day_too_but_not_silently(left_out):
    data, options = PRICES.assign(FX=RATE[:-1]), {"kind": "prices", "currency": "A=FX", "exclude_columns": left_out}
    dataset = from_frame(data, missing="fill", **options)
    np.testing.assert_allclose(dataset.prices["A"], PRICES["A"] * data["FX"].ffill())
    (doubt,) = [*dataset.doubts(), *dataset.holidays]
    assert doubt.kind == "stale" and doubt.of_tomorrow and f"FX after {DAYS[-2]:%F}" in doubt.evidence
    with pytest.raises(vb.InputError, match="carry it over its holidays"):
        from_frame(data, missing="ragged", **options)
    with pytest.raises(vb.InputError, match="there is no rate FX"):
        from_frame(PRICES.assign(FX=RATE[:-6]), missing="fill", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"currency": {"A": "EUR"}}, "unknown column in currency 'EUR'"),
        ({"currency": {"Z": "FX"}}, "unknown column in currency 'Z'"),
        ({"currency": "A"}, "give pairs of series"),
        ({"currency": ["A=FX", "FX=B"]}, "FX is on both sides"),
        ({"currency": "A=FX", "differences": "A"}, "only a price can be converted"),
        ({"currency": "A=FX", "kind": "returns"}, "these are returns"),
        ({"proxy": "A=B", "differences": "A"}, "B cannot stand in for A"),
    ],
)
def test_bad_rates_and_proxies_are_named(options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.read_returns(PRICES.assign(FX=RATE), **{"kind": "prices"} | options)


def test_a_rate_does_not_hide_a_frozen_price(tmp_path):
    data = PRICES.assign(FX=RATE)
    data.iloc[100:120, 0] = data.iloc[99, 0]
    with pytest.raises(vb.InputError, match="A does not move for 20 rows"):
        run(tmp_path, DESKS, data=data, currency="A=FX")


@pytest.mark.parametrize("options", [{}, {"missing": "ragged"}, {"exclude_columns": ["B"]}])
def test_a_new_listing_is_held_from_its_first_day(tmp_path, options):
    data = PRICES.assign(C=PRICES["C"][140:])
    if "missing" in options:
        data.iloc[30, 0] = np.nan
    moves = 100 * PRICES.pct_change()
    rows, settings = [(140, "ipo", "C", 1000)], {"proxy": {"C": "B"}, "models": ["ewma", "sample"]} | options
    result = run(tmp_path, rows, ",units=shares", data, **settings)
    stored = result.store.sql("SELECT value FROM returns WHERE asset = 'C' ORDER BY date")["value"]
    np.testing.assert_allclose(stored, np.r_[moves["B"][1:141], moves["C"][141:]], atol=1e-10)
    own = result.risk.query("model == 'sample'")
    np.testing.assert_allclose(own["realized"], 1000 * PRICES["C"].diff()[141:])
    ratio = own["sigma"].iloc[0] / (10 * PRICES["C"].iloc[140] * moves["B"][81:141].std(ddof=0))
    assert ratio == pytest.approx(1) if "exclude_columns" in options else 1 < ratio < 1.3
    # Later rows change no forecast, and the store alone gives the same one.
    early = run(tmp_path, rows, ",units=shares", data[:150], **settings)
    issued = vb.forecast(store=early.store, jobs=1).outlook["var"]
    np.testing.assert_allclose(issued, result.risk.query("date == @DAYS[150]")["var"])


@pytest.mark.parametrize("calm", [0, 4])
@pytest.mark.parametrize(
    ("asset", "move"),
    [("A", lambda price: price / 2), ("Y", lambda level: level + 1.5), ("Y", lambda level: level - 1.5)],
)
def test_prices_and_yields_are_each_doubted_in_their_own_unit(calm, asset, move):
    data = PRICES[["A", "B"]].assign(Y=YIELD)
    for i in range(calm):  # So many calm yields decide the typical move.
        data[f"Y{i}"] = np.random.default_rng(10 + i).normal(0, 0.04, 160).cumsum()
    options = {"kind": "prices", "differences": list(data)[2:], "layout": "wide"}
    assert from_frame(data, **options).doubts() == []
    data.loc[DAYS[-1], asset] = move(data[asset].iloc[-1])
    for form in "log", "simple":
        assert [doubt.key for doubt in from_frame(data, form, **options).doubts()] == [f"jump:{asset}:{DAYS[-1]:%F}"]


@pytest.mark.parametrize("days", [1, 3])
def test_a_worthless_stock_is_out_beside_yields_too_and_raises_no_doubt(tmp_path, days):
    data = PRICES.assign(Y=(1000 * YIELD).round())
    data.loc[DAYS[151] :, "Y"] += data["Y"].iloc[150] - data["Y"].iloc[151] - 100  # No total loss, in basis points.
    data.iloc[-days:, 1] = 0
    data.iloc[-1, [0, 2]] *= 0.9
    options = {"differences": ["Y"], "missing": "ragged", "zero_price": "worthless"}
    result = run(tmp_path, [(90, 1e4, 1e4, 10)], ",units=shares", data, columns=["A", "B", "Y"], **options)
    issued = vb.forecast(result, jobs=1)
    assert list(issued.covariance()) == ["A", "C", "Y"]
    with pytest.raises(vb.InputError, match="no forecast of B: it has left"):
        vb.what_if(result, {"B": 1e5})
    moves = vb.stress(result, systemic="Y", level=0.01).set_index("asset")["move"]
    assert moves["Y"].min() < -100
