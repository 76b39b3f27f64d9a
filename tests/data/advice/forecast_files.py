"""The refusals of the layouts of covariances, which a file of forecasts shares with an input."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.data.advice.case import Case, Source
from tests.data.samples import DATES, write
from tests.realized_data import long_covariances
from volbench import read_forecasts


@dataclass
class Forecasts(Source):
    """A frame that is written to a file, and the assets of the data."""

    frame: pd.DataFrame
    assets: tuple = ("A", "B", "C", "D")

    def read(self, folder, options):
        found = read_forecasts(folder / write(folder, self.frame.to_csv(index=False)), self.assets, **options)
        return flat(found.covariances, found.dates)


def flat(matrices, dates=DATES[:3]):
    return pd.DataFrame(matrices.reshape(len(dates), -1), pd.DatetimeIndex(dates))


def by_pair(assets, joint):
    rows = long_covariances(MATRICES, DATES[:3], assets)
    rows["pair"] = rows["asset_i"] + joint + rows["asset_j"]
    return Forecasts(rows.pivot_table("covariance", "date", "pair").reset_index(), assets)


_DRAWS = np.random.default_rng(0).standard_normal((3, 4, 9))
MATRICES = _DRAWS @ _DRAWS.swapaxes(1, 2)
LONG = long_covariances(MATRICES, DATES[:3], "ABCD")
RIGHT, OTHER = (Forecasts(LONG), flat(MATRICES)), LONG.assign(covariance=2 * LONG["covariance"])
MODELS = Forecasts(pd.concat([LONG.assign(model="net"), OTHER.assign(model="tree")]))
WITHOUT_D, JOINED = LONG[LONG["asset_j"] != "D"], ("A", "A_B", "B_C", "C")

CASES = [
    Case("two columns are named asset_i", Forecasts(LONG.assign(**{"Asset 1": LONG["asset_i"]})), [RIGHT]),
    Case("no column model", Forecasts(LONG), [({"model": None}, flat(MATRICES))], options={"model": "net"}),
    Case("Choose from: net, tree", MODELS, [({"model": "tree"}, flat(2 * MATRICES))], options={"model": "forest"}),
    Case("there is no column covariance", Forecasts(LONG.rename(columns={"covariance": "h"})), [RIGHT]),
    Case("the column covariance holds text", Forecasts(LONG.assign(covariance="high", horizon=1)), [RIGHT]),
    Case(
        "there is no covariance of A with D",
        Forecasts(WITHOUT_D),
        [
            RIGHT,
            (by_pair(tuple("ABCD"), "_"), flat(MATRICES)),
            (Forecasts(WITHOUT_D, tuple("ABC")), flat(MATRICES[:, :3, :3])),
        ],
    ),
    Case("A_B_C fits two pairs", by_pair(JOINED, "_"), [(by_pair(JOINED, "|"), flat(MATRICES))]),
    Case("check that each matrix is symmetric", Forecasts(pd.concat([LONG, OTHER[:1]])), [RIGHT]),
    Case("choose one with the option model", MODELS, [({"model": "net"}, flat(MATRICES))]),
    Case(
        "keep the rows of one",
        Forecasts(MODELS.frame.rename(columns={"model": "campaign"})),
        [(Forecasts(LONG.assign(campaign="net")), flat(MATRICES))],
    ),
]
