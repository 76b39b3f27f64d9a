import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import volbench as vb
from tests.report.stores import ASSETS, TRUTH, Known, returns, store_fixture  # noqa: F401
from volbench import report
from volbench.report.figures.subject import thinned


def test_var_shows_every_return_and_marks_the_hits(store):
    (axes,) = report.plot_var(store, "main", models="true", level=0.05).axes
    realized, var = returns()[100:].mean(axis=1), stats.norm.ppf(0.05) * np.sqrt(TRUTH.sum()) / 3
    drawn, bound, hits = axes.lines
    np.testing.assert_allclose(drawn.get_ydata(), realized)
    np.testing.assert_allclose(bound.get_ydata(), var)
    assert list(pd.DatetimeIndex(hits.get_xdata())) == list(realized.index[realized < var])


def test_volatilities_and_correlations_are_the_forecasts(store):
    (axes,) = report.plot_volatilities(store, "main", models=["low"], assets=[ASSETS[2]]).axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), [0.6 * 2] * 1000)
    (axes,) = report.plot_correlations(store, "main", models=["low"], pairs=[(ASSETS[2], "A")]).axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), [0.1] * 1000)


def test_loss_differences_end_at_the_leaderboards_gap_on_shared_days(store):
    board = report.leaderboard(store, "ragged", by="tick", level=0.05).set_index("model")
    model = "low@window=100,scheme=rolling"
    (axes,) = report.plot_loss_differences(store, "ragged", models=[model], by="tick", level=0.05).axes
    path = axes.lines[0].get_ydata()
    assert len(path) == 500 and path[-1] == pytest.approx(500 * (board.loc[model, "loss"] - board["loss"].iloc[0]))


def test_parameter_paths_follow_the_refits(store):
    figure = report.plot_parameters(store, "main", models=["true"])
    drawn = {line.get_color(): line.get_ydata() for line in figure.axes[0].lines}
    for asset, key in zip(ASSETS, figure.legends[0].get_lines(), strict=True):
        expected = [returns()[asset][start : start + 100].var(ddof=0) for start in range(0, 1000, 250)]
        np.testing.assert_allclose(drawn[key.get_color()], expected)


class Triangular(Known):
    name = "triangular"

    def transmission(self, fit, covariances):
        return np.linalg.cholesky(covariances)


def test_transmission_is_drawn_where_there_is_any(tmp_path):
    hours = returns(160).set_axis(pd.date_range("2020-01-01", periods=160, freq="h"))
    store = vb.backtest(hours, [Known, Triangular], window=100, kind="returns", evaluators=["qlike"], jobs=1).store
    axes = report.plot_transmission(store).axes
    drawn = [[line.get_ydata()[0] for line in panel.lines] for panel in axes[::2]]
    np.testing.assert_allclose(drawn, np.linalg.cholesky(TRUTH))
    assert "Structural transmission in triangular" in report.write_html(store, tmp_path / "r.html").read_text()


def test_many_assets_get_an_average_and_a_map():
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((130, 6)), returns(130).index, [*"abcde", "$^$"])
    store = vb.backtest(frame, ["ewma"], window=100, kind="returns", evaluators=["qlike"], jobs=1).store
    figure = report.plot_correlations(store)
    pairs = store.sql("FROM forecasts WHERE asset_i <> asset_j")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), pairs.groupby("date")["correlation"].mean())
    expected = pairs.query("asset_i == 'b' and asset_j == 'd'")["correlation"].mean()
    assert figure.axes[1].images[0].get_array()[3, 1] == pytest.approx(expected)
    figure.savefig(picture := io.BytesIO(), format="png")
    assert picture.getvalue().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("plot", "campaign", "options", "message"),
    [
        ("plot_var", "bare", {}, "Set dataset to one of: early, late"),
        ("plot_var", "main", {"models": ["tru"]}, "Did you mean 'true'"),
        ("plot_var", "ragged", {"models": ["true@scheme=in-sample", "low@window=100,scheme=rolling"]}, "apart"),
        ("plot_volatilities", "main", {"assets": ["Z"]}, "unknown asset"),
        ("plot_correlations", "main", {"pairs": [("A", "A")]}, "two different assets"),
        ("plot_correlations", "main", {"pairs": 5}, "two different assets"),
        ("plot_var", "main", {"level": "1%"}, "one tail probability"),
        ("plot_var", "main", {"portfolio": ["equal"]}, "Give one name"),
        ("plot_var", "main", {"dataset": ["data"]}, "Give one name"),
        ("plot_loss_differences", "main", {"by": ["tick"]}, "Give one name"),
        ("plot_correlations", "alone", {}, "one asset"),
        ("plot_loss_differences", "bare", {"dataset": "late"}, "no consistent loss"),
        ("plot_transmission", "main", {}, "no structural model"),
    ],
)
def test_mistakes_are_named(store, plot, campaign, options, message):
    with pytest.raises(vb.InputError, match=message):
        getattr(report, plot)(store, campaign, **options)


@given(st.integers(1, 50_000))
def test_thinning_keeps_the_ends_and_the_extremes(days):
    values = np.random.default_rng(days).standard_normal(days)
    dates, kept = thinned(np.arange(days), values)
    assert len(kept) <= 1002 and np.array_equal(kept, values[dates]) and (np.diff(dates) > 0).all()
    assert {0, days - 1, values.argmin(), values.argmax()} <= set(dates)
