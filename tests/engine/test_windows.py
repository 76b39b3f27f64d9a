import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.api import VAR

import volbench as vb
from tests import simulate
from tests.running import frame, job, run
from volbench.engine.settings import Backtest, iter_windows

DATA = simulate.dcc(200)[0] + 0.3
DATES = frame(DATA).index.to_numpy()


@given(st.integers(2, 150), st.integers(1, 60), st.sampled_from(["rolling", "expanding"]), st.integers(151, 199))
def test_windows_tile_the_forecast_days_and_survive_appended_rows(window, every, scheme, fewer):
    backtest = Backtest(window=window, refit_every=every, scheme=scheme)
    windows, before = (list(iter_windows(dates, backtest, 4)) for dates in (DATES, DATES[:fewer]))
    assert [row for w in windows for row in w.forecast] == list(range(window, 200))
    for w in windows:
        assert w.train == range(w.forecast.start - window if scheme == "rolling" else 0, w.forecast.start)
        assert w.cold == (w.fit_no % 4 == 0)
    assert before[:-1] == windows[: len(before) - 1]


def test_first_forecast_moves_to_the_next_date_in_the_data():
    first = job(DATA, "ewma", window=50, first_forecast="2001-06-02").windows()[0]
    assert (DATES[first.forecast.start], len(first.train)) == (np.datetime64("2001-06-04"), 50)


def test_var_mean_matches_statsmodels_and_stays_fixed_between_refits():
    result = run(DATA, "ewma", window=150, refit_every=30, mean="VAR(2)")
    theirs = VAR(DATA[:150]).fit(2)
    expected = [theirs.forecast(DATA[t - 2 : t], 1)[0] for t in range(150, 180)]
    np.testing.assert_allclose(result.forecasts.means[:30], expected)
    assert result.refits[0].n_obs == 148


@pytest.mark.parametrize(("mean", "expected"), [("zero", 0 * DATA[0]), ("constant", DATA[20:120].mean(axis=0))])
def test_simple_means(mean, expected):
    np.testing.assert_allclose(run(DATA, "ewma", window=100, mean=mean).forecasts.means[25], expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 200}, "Set window to 199 or less"),
        ({"window": 50, "first_forecast": "2001-01-10"}, "can start from 2001-03-12 to 2001-10-05"),
        ({"window": 50, "first_forecast": 2001}, "is no date"),
        ({"scheme": "in-sample", "first_forecast": "2001-06-01"}, "does not apply"),
        ({"window": 20, "mean": "var(5)"}, "20 returns are too few"),
        ({"mean": "arima(1)"}, "unknown mean"),
        ({"windw": 5}, "Did you mean 'window'"),
        ({"refit_every": 0}, "refit_every = 0"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(vb.InputError, match=message):
        job(DATA, "ewma", **settings)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (0 * DATA[:, 0] + 0.1, "D is constant"),
        (2 * DATA[:, 1], "D duplicates B"),
        (DATA @ [1, 0, -1], "combination of A, C"),
    ],
)
def test_degenerate_columns(column, message):
    with pytest.raises(vb.InputError, match=message):
        job(np.column_stack([DATA, column]), "ewma", window=100)
