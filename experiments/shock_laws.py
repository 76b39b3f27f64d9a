"""Race the shock laws on the league's data sets: `python -m experiments.shock_laws DATA [-o FOLDER]`.

Every law serves the same forecasts of `combine`. Each data set's figures are saved as they come.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import volbench as vb
from experiments.backtests import backtest
from experiments.benchmarks.common import header, row
from experiments.league import datasets
from experiments.study import RESULTS, command_line
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.scoring.backtests import score_run
from volbench.host import installed

LAWS = ("normal", "t", "ged", "mixed-t", "skew-t", "empirical", "evt")
LEVELS = (0.01, 0.05)
TESTS = {("kupiec-pof", "lr"): "K", ("dynamic-quantile", "dq"): "DQ", ("expected-shortfall", "acerbi-szekely"): "ES"}
SIDES = {"long": 1, "short": -1}


def under(finished: FinishedRun, law: str) -> FinishedRun:
    """The same fits and forecasts with another law, fitted to each window."""
    run = replace(finished.run, model=finished.run.model.model_copy(update={"shocks": law}))
    pairs = zip(finished.windows, finished.refits, strict=True)
    refits = [replace(refit, law=Estimate(run, window, refit.fit, refit.mean).law) for window, refit in pairs]
    return replace(finished, run=run, refits=refits)


def figures(finished: FinishedRun) -> dict[str, Any]:
    """The mean log score, and for long and short equal weights the tests that reject at 5% and the tick losses."""
    n, names = len(finished.run.history.assets), ["log-score", "pit", "tick", *(name for name, _ in TESTS)]
    portfolios = [Portfolio(side, (sign / n,) * n) for side, sign in SIDES.items()]
    scored = score_run(finished, portfolios, LEVELS, {name: installed().build(vb.Evaluator, name) for name in names}, 0)
    scores = {(*key, score.metric): score for key, score in scored.scores}
    found: dict[str, Any] = {"log score": scores[None, None, "log-score", "loss"].value}
    for side in SIDES:
        p_values = {(TESTS[test], level): scores[side, level, *test].p_value for level in LEVELS for test in TESTS}
        found[side] = [f"{test}{100 * level:g}" for (test, level), p in p_values.items() if p is None or p < 0.05]
        found[f"tick {side}"] = [scores[side, level, "tick", "loss"].value for level in LEVELS]
    return found | {"pit": scores["long", LEVELS[0], "pit", "neyman"].p_value}


def race(returns: pd.DataFrame, laws: tuple[str, ...] = LAWS) -> dict[str, dict[str, Any]]:
    """With the league's windows."""
    window = 1000 if len(returns) > 1500 else 400
    finished = backtest(returns, "combine", window=window, refit_every=window // 4)
    return {law: figures(under(finished, law)) for law in laws}


def show(results: dict[str, dict[str, dict[str, Any]]]) -> None:
    for side in SIDES:
        print(f"\nThe tests that reject at 5%, for {side} equal weights\n")
        header("Law", "Passed", *results)
        for law in LAWS:
            failures = [runs[law][side] for runs in results.values()]
            passed = len(results) * len(TESTS) * len(LEVELS) - sum(map(len, failures))
            row(f"`{law}`", str(passed), *(" ".join(own) or "none" for own in failures))
    print("\nThe gain in mean log score over the normal law\n")
    header("Law", *results)
    for law in LAWS[1:]:
        pairs = [(runs["normal"]["log score"], runs[law]["log score"]) for runs in results.values()]
        if pairs[0][1] is not None:
            row(f"`{law}`", *(f"{normal - own:.2f}" for normal, own in pairs))
    print(
        "\nTick loss in percent above that of t, averaged over the data sets, and how many of them pass the PIT test\n"
    )
    header("Law", *(f"{side}, {level:.0%}" for side in SIDES for level in LEVELS), "PIT passes")
    for law in LAWS:
        ticks = [[[runs[one][f"tick {side}"] for side in SIDES] for runs in results.values()] for one in (law, "t")]
        gaps = 100 * (np.divide(*ticks) - 1).mean(axis=0).ravel()
        row(f"`{law}`", *(f"{gap:+.1f}" for gap in gaps), str(sum(r[law]["pit"] >= 0.05 for r in results.values())))


def main() -> None:
    parser = command_line(__doc__, data=True)
    parser.add_argument("-o", "--output", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    results = {}
    for name, returns in datasets(arguments.data).items():
        file = arguments.output / f"shock-laws-{name}.json"
        if not file.exists():
            file.write_text(json.dumps(race(returns)))
        results[name] = json.loads(file.read_text())
    show(results)


if __name__ == "__main__":
    main()
