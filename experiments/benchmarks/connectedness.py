"""Rolling connectedness of 10 series over 3,000 windows, against a loop over statsmodels' VAR.

    python -m experiments.benchmarks.connectedness DATA

prints the processor time of each, for the log absolute returns of ten stocks and for the returns themselves.
"""

import time

import numpy as np
from statsmodels.tsa.api import VAR

import volbench as vb
from experiments.benchmarks.common import header, row
from experiments.study import command_line, hide_notices

WINDOWS, WINDOW, LAGS, HORIZON = 3000, 200, 4, 10


def shares_by_statsmodels(values: np.ndarray, lags: int, horizon: int) -> np.ndarray:
    fitted = VAR(values).fit(lags)
    squares = ((fitted.ma_rep(horizon - 1) @ fitted.sigma_u) ** 2).sum(axis=0) / fitted.sigma_u.diagonal()
    return 100 * squares / squares.sum(axis=1, keepdims=True)


def main() -> None:
    data = command_line(__doc__, data=True).parse_args().data
    hide_notices()
    returns = vb.read_returns(data / "stocks25_returns.csv", kind="returns").iloc[-(WINDOWS + WINDOW - 1) :, :10]
    header("Series", "volbench", "statsmodels", "Ratio", "Largest difference")
    for name, frame in {"Log absolute returns": np.log(returns.abs() + 1e-3), "Returns": returns}.items():
        found, values, began = vb.connectedness(frame, of="volatilities"), frame.to_numpy(), time.process_time()
        ours, between = found.rolling(WINDOW)["total"], time.process_time()
        own = [shares_by_statsmodels(values[k : k + WINDOW], LAGS, HORIZON).diagonal().mean() for k in range(WINDOWS)]
        fast, slow = between - began, time.process_time() - between
        row(name, f"{fast:.2f} s", f"{slow:.2f} s", f"{slow / fast:.1f}", f"{(ours - 100 + own).abs().max():.0e}")


if __name__ == "__main__":
    main()
