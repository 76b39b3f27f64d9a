"""The refusals of a second input: series, covariances, daily bars and intraday prices."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tests import realized_data as market
from tests.data.advice.case import Both, Case, Source
from tests.data.samples import edited, write
from volbench.data import from_frame, limits
from volbench.data.inputs import InputSpec, read_input
from volbench.data.readers import pieces

PRICES = market.intraday_prices(days=30, steps=6)
CLOSES, MATRICES = market.by_day(PRICES).last(), market.realized(PRICES)
DAYS = CLOSES.index[1:]


@dataclass
class Input(Source):
    """A frame, an array or a list of files' contents. It goes with `prices`, which are read with the options `data`."""

    given: object
    data: dict = field(default_factory=dict)
    prices: pd.DataFrame = field(default_factory=lambda: CLOSES)

    def read(self, folder, options):
        dataset, frame, paths = from_frame(self.prices, kind="prices", **self.data), self.given, []
        if isinstance(self.given, list):
            frame, paths = None, [write(folder, text, f"part{at}.csv") for at, text in enumerate(self.given)]
        table, doubts = read_input("extra", InputSpec(path=paths, **options), dataset, folder, frame)
        assert doubts == []
        return flat(table.values, dataset.returns.index)


def flat(values, dates=DAYS):
    return pd.DataFrame(np.reshape(values, (len(dates), -1)), dates)


def with_entry(i, j, value):
    matrices = MATRICES.copy()
    matrices[5, i, j] = matrices[5, j, i] = value
    return Input(matrices)


COVARIANCE, OHLC, INTRADAY = ({"kind": kind} for kind in ("covariance", "ohlc", "intraday"))
LONG, BARS, TEXT = market.long_covariances(MATRICES, DAYS), market.long_bars(PRICES), PRICES.to_csv()
VARIANCES = pd.DataFrame(np.einsum("tii->ti", MATRICES), DAYS, market.ASSETS)
REALIZED, OF_A_AND_B = flat(MATRICES), flat(MATRICES[:, :2, :2])
_FIELDS = np.stack([BARS.pivot(index="date", columns="asset", values=name) for name in BARS.columns[2:]], axis=2)
MOVES = flat(100 * np.log(_FIELDS[1:] / _FIELDS[:-1, :, 3:]))
HALVES = pd.concat(
    LONG.assign(date=LONG["date"] + pd.Timedelta(hours=hour), covariance=LONG["covariance"] / 2) for hour in (12, 16)
)
# Every third price: two a day, the second of which is the close.
TWICE_A_DAY = PRICES[2::3]
_STEPS = 100 * np.log(PRICES).diff().to_numpy()[3:].reshape(-1, 3, 3)
WITHIN_THE_DAY = flat(_STEPS.swapaxes(1, 2) @ _STEPS, TWICE_A_DAY.index[1:])

CASES = [
    # Any kind
    Case(
        "needs either a path or a frame",
        Input(None),
        [(Input(LONG), REALIZED), (Input([LONG.to_csv(index=False)]), REALIZED)],
        options=COVARIANCE,
    ),
    Case(
        "an array has no dates",
        Input(MATRICES[1:]),
        [(Input(MATRICES), REALIZED), (Input(LONG), REALIZED)],
        options=COVARIANCE,
    ),
    Case("Supply the same days", Input(VARIANCES.shift(99, freq="B")), [(Input(VARIANCES), flat(VARIANCES))]),
    Case(
        "it has no C, but A, B, Z",
        Input(PRICES.rename(columns={"C": "Z"})),
        [(Input(PRICES), REALIZED), (Input(PRICES.rename(columns={"C": "Z"}), {"exclude_columns": "C"}), OF_A_AND_B)],
        options=INTRADAY,
    ),
    Case('Set kind = "covariance"', Input(LONG), [(COVARIANCE, REALIZED)]),
    # Limits
    Case(
        "the limit of 600 cells",
        Input([TEXT]),
        [
            (Input([PRICES[["A", "B"]].to_csv()], {"columns": ["A", "B"]}), OF_A_AND_B),
            (Input([PRICES[:120].to_csv()], prices=CLOSES[:20]), REALIZED[:19]),
            (Input([PRICES[1::2].to_csv()]), flat(market.realized(PRICES[1::2]))),
        ],
        options=INTRADAY,
        limit=(limits, "INPUT_CELLS", 600),
    ),
    Case(
        "3 assets over 29 rows have 174 covariances",
        Input(LONG),
        [
            (Input(LONG, {"columns": ["A", "B"]}), OF_A_AND_B),
            (Input(LONG, prices=CLOSES[:20]), REALIZED[:19]),
            (Both(Input(VARIANCES), {"kind": "series"}), flat(VARIANCES)),
        ],
        options=COVARIANCE,
        limit=(limits, "INPUT_COVARIANCES", 150),
    ),
    # Covariances
    Case('set kind = "series"', Input(VARIANCES), [({"kind": "series"}, flat(VARIANCES))], options=COVARIANCE),
    Case("several matrices a day", Input(HALVES), [(Input(LONG), REALIZED)], options=COVARIANCE),
    Case("the variance of A is -1", with_entry(0, 0, -1), [(Input(MATRICES), REALIZED)], options=COVARIANCE),
    Case("the correlation of A with B", with_entry(0, 1, 50), [(Input(MATRICES), REALIZED)], options=COVARIANCE),
    Case(
        "The column model has kernel, plain: keep the rows of one",
        Input(pd.concat([LONG.assign(model="kernel"), LONG.assign(model="plain", covariance=1.5)])),
        [(Input(LONG.assign(model="kernel")), REALIZED)],
        options=COVARIANCE,
    ),
    # Bars
    Case("bars need the columns", Input(BARS.rename(columns={"high": "top"})), [(Input(BARS), MOVES)], options=OHLC),
    Case("or choose another kind", Input(PRICES), [(INTRADAY, REALIZED)], options=OHLC),
    Case(
        "adjust all four prices or none",
        Input(BARS.assign(close=0.9 * BARS["close"])),
        [(Input(BARS), MOVES), (Input(BARS.assign(**0.9 * BARS.iloc[:, 2:])), MOVES)],
        options=OHLC,
    ),
    Case(
        "it has a row a day, and the returns have several",
        Input(BARS, prices=TWICE_A_DAY),
        [(Both(Input(PRICES, prices=TWICE_A_DAY), INTRADAY), WITHIN_THE_DAY), (Input(BARS), MOVES)],
        options=OHLC,
    ),
    # Intraday prices
    Case('For daily bars, set kind = "ohlc"', Input(BARS), [(OHLC, MOVES)], options=INTRADAY),
    Case("no column of numbers", Input(PRICES[[]].assign(state="shut")), [(Input(PRICES), REALIZED)], options=INTRADAY),
    Case(
        "its times have no zone",
        Input([PRICES[:90].to_csv(), PRICES[90:].tz_localize("Australia/Sydney").tz_convert("UTC").to_csv()]),
        [({"timezone": "Australia/Sydney"}, REALIZED)],
        options=INTRADAY,
    ),
    Case(
        "'soon' is not a date",
        Input([edited(TEXT, 150, 1, "soon")]),
        [(Input([TEXT]), REALIZED)],
        options=INTRADAY,
        limit=(pieces, "PIECE_BYTES", 4000),
    ),
]
