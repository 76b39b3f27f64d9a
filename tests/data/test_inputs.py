import gzip

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests import realized_data as market
from tests.realized_data import ASSETS
from volbench.data import limits
from volbench.data.dataset import read_dataset
from volbench.data.inputs import InputSpec, own_bars, read_input
from volbench.data.readers import pieces

PRICES = market.intraday_prices()
CLOSES, RETURNS, X = market.by_day(PRICES).last(), market.daily_returns(PRICES), market.realized(PRICES)
DAYS, LONG, BARS = RETURNS.index, market.long_covariances(X, RETURNS.index), market.long_bars(PRICES)
DATA = read_dataset(CLOSES, kind="prices")
TICKS = PRICES.melt(var_name="asset", value_name="price", ignore_index=False)
FIELDS = np.stack([BARS.pivot(index="date", columns="asset", values=f) for f in ("open", "high", "low", "close")], 2)
MOVES = 100 * np.log(FIELDS[1:] / FIELDS[:-1, :, 3:])
NOISE = pd.Series(np.random.default_rng(1).standard_normal(len(CLOSES)), CLOSES.index, name="x")


def read(frame=None, data=DATA, **options):
    table, doubts = read_input("in", InputSpec(**options), data, frame=frame)
    return table.values, [doubt.key for doubt in doubts]


def clean(frame=None, data=DATA, **options):
    values, doubts = read(frame, data, **options)
    assert doubts == []
    return values


def redated(frame, rows):
    return frame.assign(date=frame["date"] + pd.offsets.BDay(rows))


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG[::-1].set_axis(["Day", "first", "second", "rc"], axis=1).replace({"A": "a"}),
        LONG.assign(pair=LONG.asset_i + "_" + LONG.asset_j).pivot(index="date", columns="pair", values="covariance"),
        pd.DataFrame(X.reshape(-1, 3), pd.MultiIndex.from_product([DAYS, ASSETS]), ASSETS),
        X,
    ],
)
def test_every_layout_of_covariances_gives_the_matrices(frame):
    np.testing.assert_allclose(clean(frame, kind="covariance"), X)


def test_assets_are_found_by_name_and_one_that_is_absent_is_named():
    data = read_dataset(CLOSES, kind="prices", columns=["C", "A"])
    for kind, frame in (("covariance", LONG), ("intraday", PRICES)):
        np.testing.assert_allclose(clean(frame, data, kind=kind), X[:, [2, 0]][:, :, [2, 0]])
    np.testing.assert_allclose(clean(BARS, data, kind="ohlc"), MOVES[:, [2, 0]], atol=1e-11)
    with pytest.raises(vb.InputError, match="the input in: it has no C, but A, B"):
        read(PRICES[["A", "B"]], kind="intraday")


@pytest.mark.parametrize(("kind", "frame"), [("covariance", LONG), ("intraday", PRICES)])
def test_a_row_takes_in_the_days_that_the_returns_skip(kind, frame):
    skipping = read_dataset(CLOSES.drop(DAYS[50]), kind="prices")
    expected = np.delete(X, 50, axis=0)
    expected[50] += X[50]
    np.testing.assert_allclose(clean(frame, skipping, kind=kind), expected)
    weekly = read_dataset(CLOSES, kind="prices", frequency="weekly")
    np.testing.assert_allclose(clean(frame, weekly, kind=kind), X[4:].reshape(-1, 5, 3, 3).sum(axis=1))
    lacking = frame[frame["date"] != DAYS[7]] if kind == "covariance" else frame[frame.index.normalize() != DAYS[7]]
    assert read(lacking, weekly, kind=kind)[1] == ["gap:in:2020-01-17"]


def test_the_unit_follows_the_returns():
    fractions = read_dataset(RETURNS / 100, kind="returns")
    np.testing.assert_allclose(clean(PRICES, fractions, kind="intraday"), X / 1e4)
    np.testing.assert_allclose(clean(BARS, fractions, kind="ohlc"), MOVES / 100, atol=1e-13)
    np.testing.assert_allclose(clean(X, fractions, kind="covariance", unit="percent"), X / 1e4)
    np.testing.assert_allclose(clean(X / 1e4, kind="covariance", unit="decimal"), X)
    np.testing.assert_allclose(clean(X * 252, kind="covariance", scale=1 / 252), X)
    for factor in (1e-4, 252):
        assert read(X * factor, kind="covariance")[1] == ["unit:in"]
    simple = read_dataset(100 * np.expm1(RETURNS / 100), kind="returns")
    np.testing.assert_allclose(clean(BARS, simple, kind="ohlc"), MOVES, atol=1e-11)


def test_inverted_prices_turn_the_input_round():
    data, signs = read_dataset(CLOSES, kind="prices", invert="B"), np.array([1, -1, 1])
    turned = X * np.outer(signs, signs)
    for kind, frame in (("intraday", PRICES), ("covariance", X), ("covariance", turned)):
        np.testing.assert_allclose(clean(frame, data, kind=kind), turned)
    np.testing.assert_allclose(clean(BARS, data, kind="ohlc")[:, 1], -MOVES[:, 1, [0, 2, 1, 3]], atol=1e-11)


def test_differences_are_measured_in_their_own_unit():
    data, steps = read_dataset(CLOSES, kind="prices", differences=True), PRICES.diff().loc["2020-01-07"].to_numpy()
    np.testing.assert_allclose(clean(PRICES, data, kind="intraday")[0], steps.T @ steps)


def test_a_split_in_unadjusted_prices_is_no_move():
    split = PRICES.copy()
    split.loc[DAYS[101] :, "B"] /= 2
    np.testing.assert_allclose(clean(split, kind="intraday"), X)
    np.testing.assert_allclose(clean(market.long_bars(split), kind="ohlc"), MOVES, atol=1e-11)
    weeks = FIELDS[5:].reshape(-1, 5, 3, 4)
    expected = np.stack([weeks[:, 0, :, 0], weeks[..., 1].max(1), weeks[..., 2].min(1), weeks[:, -1, :, 3]], axis=2)
    found = clean(market.long_bars(split), read_dataset(CLOSES, kind="prices", frequency="weekly"), kind="ohlc")
    np.testing.assert_allclose(found, 100 * np.log(expected / FIELDS[4:-1:5, :, 3:]), atol=1e-11)


def test_a_file_of_bars_has_its_own_ranges(tmp_path):
    for asset, bars in BARS.groupby("asset"):
        yahoo = bars.drop(columns="asset").rename(columns=str.title)
        yahoo.assign(**{"Adj Close": 0.9 * bars["close"], "Volume": 1000}).to_csv(
            tmp_path / f"{asset}.csv", index=False
        )
    stacked = BARS.pivot(index="date", columns="asset")
    for source in (BARS, stacked, [tmp_path / f"{asset}.csv" for asset in ASSETS]):
        table, doubts = own_bars(read_dataset(source, kind="prices"))
        np.testing.assert_allclose(table.values, MOVES, atol=1e-11)
        assert (table.kind, doubts) == ("ohlc", [])
    assert own_bars(DATA) is None


def test_bars_that_are_adjusted_in_part_are_refused():
    with pytest.raises(vb.InputError, match="adjust all four prices or none"):
        read(BARS.assign(close=0.9 * BARS["close"]), kind="ohlc")


def test_the_night_and_the_step_of_intraday_prices():
    day = 100 * np.log(PRICES.loc["2020-01-06 16:00":"2020-01-07"].to_numpy())
    for options, levels in (({"overnight": False}, day[1:]), ({"every": "1h"}, day[[0, *range(1, 14, 2)]])):
        steps = np.diff(levels, axis=0)
        np.testing.assert_allclose(clean(PRICES, kind="intraday", **options)[0], steps.T @ steps)


def test_trades_that_are_not_simultaneous_are_sampled():
    fine = PRICES.set_axis(PRICES.index - pd.Timedelta("10s"))
    parts = [TICKS[TICKS.asset == a].set_axis(fine.index - pd.Timedelta(seconds=i)) for i, a in enumerate(ASSETS)]
    repeated = [part.set_axis(part.index - pd.Timedelta(seconds=k)) for part in parts for k in (0, 20, 40)]
    np.testing.assert_allclose(clean(pd.concat(repeated), kind="intraday"), X)


def test_days_follow_the_zone_and_the_close():
    sydney = PRICES.tz_localize("Australia/Sydney")
    np.testing.assert_allclose(clean(sydney, kind="intraday"), X)
    np.testing.assert_allclose(clean(sydney.tz_convert("UTC"), kind="intraday", timezone="Australia/Sydney"), X)
    noon = read_dataset(market.by_day(PRICES.at_time("12:00")).last(), kind="prices")
    assert read(PRICES, noon, kind="intraday")[1] == ["leak:in"]
    steps = 100 * np.log(PRICES.loc["2020-01-10 12:00":"2020-01-13 12:00"]).diff().dropna().to_numpy()
    np.testing.assert_allclose(clean(PRICES, noon, kind="intraday", day_ends="12:00")[4], steps.T @ steps)


def test_a_long_file_is_read_in_pieces_that_keep_their_row_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 100_000)
    monkeypatch.setattr(limits, "ROWS", 6000)
    lines = ["A title\n", *TICKS.to_csv().splitlines(keepends=True)]
    (path := tmp_path / "ticks.csv.gz").write_bytes(gzip.compress("".join(lines).encode(), 1))
    np.testing.assert_allclose(clean(path=path, kind="intraday"), X)
    for line, message in (("2020-01-06 10:00:00,A,five\n", "A is 'five'"), ("soon,A,5\n", "'soon' is not a date")):
        path.write_text("".join([*lines[:8999], line, *lines[9000:]]))
        with pytest.raises(vb.InputError, match=f"row 9000: {message}"):
            read(path=path, kind="intraday")


def test_too_many_cells_or_covariances_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    paths = [tmp_path / "first.csv", tmp_path / "second.csv.gz"]
    for path, part in zip(paths, (PRICES[:2000], PRICES[2000:]), strict=True):
        part.to_csv(path)
    monkeypatch.setattr(limits, "INPUT_CELLS", 4 * (len(PRICES) + 2))
    np.testing.assert_allclose(clean(path=paths, kind="intraday"), X)
    PRICES.reset_index().to_parquet(tmp_path / "prices.parquet")
    monkeypatch.setattr(limits, "INPUT_CELLS", 15_000)
    with pytest.raises(vb.InputError, match="limit of 15,000 cells"):
        read(path=tmp_path / "prices.parquet", kind="intraday")
    monkeypatch.setattr(pieces, "file_tables", None)
    with pytest.raises(vb.InputError, match="limit of 15,000 cells"):
        read(path=paths, kind="intraday")
    monkeypatch.setattr(limits, "INPUT_COVARIANCES", 1000)
    with pytest.raises(vb.InputError, match="3 assets over 299 rows have 1,794 covariances"):
        read(path=paths, kind="intraday")


@pytest.mark.parametrize(("rows", "doubt"), [(-1, "leak:in"), (-2, "leak:in"), (1, "mismatch:in")])
def test_a_misdated_input_is_doubted(rows, doubt, caplog):
    doubts = read(redated(LONG, rows), kind="covariance")[1]
    assert doubt in doubts if rows < 0 else "dated 1 row too late" in caplog.text and "leak:in" not in doubts
    assert doubt in read(redated(BARS, rows), kind="ohlc")[1]
    assert doubt in read(redated(PRICES.reset_index(names="date"), rows), kind="intraday")[1]


def test_a_lag_delays_and_so_mends_early_covariances():
    np.testing.assert_allclose(clean(redated(LONG, -1), kind="covariance", lag=1)[1:], X[1:])


def test_a_lag_leaves_no_value_on_the_rows_before_it_is_published():
    assert np.isnan(clean(LONG, kind="covariance", lag=70)[:70]).all()
    assert np.isnan(clean(NOISE[1:], lag=70)[:70]).all()


def test_a_wrong_price_within_the_day_is_doubted():
    wrong = PRICES.copy()
    wrong.loc["2020-03-02 12:00", "B"] /= 10
    assert read(wrong, kind="intraday")[1] == read(market.long_bars(wrong), kind="ohlc")[1] == ["spike:in:2020-03-02"]


def test_prices_of_another_asset_are_doubted():
    other = market.intraday_prices(seed=5)
    assert read(PRICES.assign(B=other["B"]), kind="intraday")[1] == ["mismatch:in"]


def test_days_that_are_needed_are_doubted_and_others_are_not():
    holed = LONG[~LONG["date"].isin([DAYS[0], *DAYS[30:40], DAYS[-1]])]
    values, doubts = read(holed, kind="covariance")
    assert sorted(doubts) == ["gap:in:2020-01-07", "gap:in:2020-02-18", f"stale:in:{DAYS[-1].date()}"]
    assert np.isnan(values[30:40]).all()
    closes = CLOSES.assign(C=CLOSES["C"][DAYS[59] :])
    listed = LONG[(LONG["asset_j"] != "C") | (LONG["date"] >= DAYS[60])]
    values = clean(listed, read_dataset(closes, kind="prices", missing="ragged"), kind="covariance")
    np.testing.assert_allclose(values[:, :2, :2], X[:, :2, :2])
    assert np.isnan(values[:60, 2]).all()


def test_prices_that_stop_before_the_last_close_are_doubted_unless_the_market_closed_early():
    assert read(PRICES[:-6], kind="intraday")[1] == [f"stale:in:{DAYS[-1].date()}"]
    clean(PRICES[:-6], read_dataset(market.by_day(PRICES[:-6]).last(), kind="prices"), kind="intraday")
    clean(PRICES[:-6], read_dataset(CLOSES[:-1], kind="prices"), kind="intraday")


@pytest.mark.parametrize(("kind", "frame"), [("covariance", LONG.set_index("date")), ("series", NOISE)])
def test_an_input_that_ends_within_the_last_week_is_doubted(kind, frame):
    weekly = read_dataset(RETURNS[4:].resample("W").sum(), kind="returns")
    clean(frame[: DAYS[-2]], weekly, kind=kind)
    assert read(frame[: DAYS[-3]], weekly, kind=kind)[1] == [f"stale:in:{weekly.returns.index[-1].date()}"]


def test_a_last_value_does_not_stand_for_ever():
    clean(NOISE[:-15:10], fill="last")
    assert read(NOISE[:-40:10], fill="last")[1] == [f"stale:in:{DAYS[-1].date()}"]
    clean(NOISE[:-40:10], fill="last", lag=30)


def test_monthly_figures_that_are_dated_by_their_first_day_are_doubted_until_a_lag_covers_the_month():
    monthly = NOISE.resample("MS").mean()
    assert read(monthly, fill="last")[1] == read(monthly, fill="last", lag=21)[1] == ["leak:in"]
    clean(monthly, fill="last", lag=22)
    clean(monthly, fill="last", known="ahead")
    clean(monthly, read_dataset(CLOSES, kind="prices", frequency="monthly"))


def test_matrices_that_are_no_covariances():
    odd = X.copy()
    odd[5] = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
    mended = clean(odd, kind="covariance")[5]
    assert np.linalg.eigvalsh(mended)[0] > -1e-12
    assert mended.diagonal() == pytest.approx(1)
    for entry, message in ((-1, "variance of A is -1 on 2020-01-14"), (0.01, "correlation of A with B would be 9")):
        odd[5, 0, 0] = entry
        with pytest.raises(vb.InputError, match=message):
            read(odd, kind="covariance")


def test_a_series_is_taken_as_it_stands_at_each_close():
    np.testing.assert_array_equal(clean(NOISE)[:, 0], NOISE[1:])
    np.testing.assert_array_equal(clean(NOISE, lag=1)[:, 0], NOISE[:-1])
    np.testing.assert_array_equal(clean(NOISE[1:], lag=2)[2:, 0], NOISE[1:-2])
    assert np.isnan(clean(NOISE.drop(DAYS[9]))[9, 0])
    assert read(NOISE.drop(DAYS[9:19]))[1] == ["gap:in:2020-01-20"]
    assert "gap:in" in read(NOISE[::20])[1]
    np.testing.assert_array_equal(clean(NOISE[::20], fill="last")[:, 0], NOISE[::20].repeat(20)[1:])


def test_every_column_of_series_counts():
    frame = NOISE.to_frame().assign(volume=(1e6 * np.exp(NOISE)).round(), trend=range(len(NOISE)), event=NOISE > 1)
    np.testing.assert_array_equal(clean(frame), frame[1:].astype(float))
    np.testing.assert_array_equal(clean(BARS[BARS["asset"] == "B"].drop(columns="asset"))[:, 0], CLOSES["B"][1:])


def test_a_series_that_is_known_ahead_has_the_later_rows():
    data = read_dataset(CLOSES[:-10], kind="prices")
    np.testing.assert_array_equal(clean(NOISE, data, known="ahead")[:, 0], NOISE[1:])
    events = clean(pd.Series(1.0, DAYS[4::30].append(DAYS[-3:-2])), data, known="ahead", fill="zero")[:, 0]
    assert np.flatnonzero(events).tolist() == [*range(4, len(DAYS), 30), len(DAYS) - 3]
    assert read(NOISE, known="ahead")[1] == [f"stale:in:{DAYS[-1].date()}"]


def test_a_daily_series_reaches_intraday_rows_only_after_its_day():
    values = clean(NOISE, read_dataset(PRICES[13:], kind="prices"), fill="last")[:, 0]
    np.testing.assert_array_equal(values, NOISE[:-1].repeat(13)[1:])


def test_a_series_that_foretells_the_returns_is_doubted():
    fear = (0.5 * NOISE[1:] - RETURNS["A"]).cumsum().rename("fear")
    clean(fear)
    assert "leak:in" in read(fear.shift(-1))[1]
    assert "leak:in" in read(fear, known="ahead")[1]
    assert "leak:in" in read(RETURNS.abs().shift(-1))[1]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LONG, {}, 'Set kind = "covariance"'),
        (RETURNS**2, {"kind": "covariance"}, 'set kind = "series"'),
        (CLOSES, {"kind": "intraday"}, 'set kind = "ohlc"'),
        (CLOSES, {"kind": "ohlc"}, "need the columns open, high, low and close"),
        (redated(LONG, 500), {"kind": "covariance"}, "Supply the same days"),
        (X[1:], {"kind": "covariance"}, "an array has no dates"),
        (X, {"kind": "covariance", "known": "ahead"}, 'known is for kind = "series"'),
        (PRICES, {"kind": "intraday", "day_ends": "5"}, "give a time of day"),
        (PRICES, {"kind": "intraday", "every": 5}, "give a step"),
    ],
)
def test_a_mistake_names_the_way_out(frame, options, message):
    with pytest.raises(vb.InputError, match=message):
        read(frame, **options)
