"""Look for a combination that beats the plain average: `python -m experiments.combination_search DATA`.

It sees stocks25 and factors5 alone. The league table then runs its choice on other data.
"""

from itertools import combinations

import numpy as np
import pandas as pd

from experiments.backtests import backtest, read_dated
from experiments.study import command_line
from volbench import numerics

PLAIN = ("cm-iewma", "dcc:shrinkage=auto")
CANDIDATES = [
    *PLAIN,
    "iewma",
    "cm-iewma:memory=5",
    "cm-iewma:memory=21",
    "cm-iewma:ridge=0.2",
    "cm-iewma:half_lives=[[5,63],[10,125],[21,250],[63,500],[250,1000]]",
    "cm-iewma:half_lives=[[5,10],[10,21],[21,63],[63,125],[125,250]]",
    "sample:shrinkage=nonlinear",
    "dcc:shrinkage=nonlinear",
    "dcc:margins=gjr,shrinkage=nonlinear",
    "dcc:margins=gjr,variant=asymmetric,shrinkage=nonlinear",
]


def scores(returns: pd.DataFrame) -> pd.Series:
    """The mean daily log-likelihood out of sample of each candidate, and of each average of two or three."""
    settings = {"scheme": "expanding", "window": 500, "refit_every": 63, "mean": "zero"}
    forecasts = {spec: backtest(returns, spec, **settings).forecasts.covariances for spec in CANDIDATES}
    rows, found = returns.to_numpy()[500:], {}
    for size in (1, 2, 3):
        for members in combinations(CANDIDATES, size):
            terms = numerics.gaussian_terms(sum(forecasts[spec] for spec in members) / size, rows)
            found[" + ".join(members)] = np.mean(numerics.log_density(*terms, rows.shape[1]))
    return pd.Series(found)


def main() -> None:
    folder = command_line(__doc__, data=True).parse_args().data
    data = {name: read_dated(folder / f"{name}_returns.csv") for name in ("stocks25", "factors5")}
    table = pd.DataFrame({name: scores(returns) for name, returns in data.items()})
    gains = (table - table.loc[" + ".join(PLAIN)]) / [returns.shape[1] for returns in data.values()]
    # The choice must gain on both, so the smaller gain for each asset decides.
    table = table.assign(gain=gains.min(axis=1)).sort_values("gain", ascending=False)
    print(f"The best of {len(table)}:", table.head(10).round(4).to_string(), sep="\n")
    print("\nAlone, and the plain average:", table.loc[[*CANDIDATES, " + ".join(PLAIN)]].round(4).to_string(), sep="\n")


if __name__ == "__main__":
    main()
