"""A whole backtest of 10 stocks under each shock law, against the same under t, in CPU time."""

import time

import pandas as pd

import volbench as vb
from experiments.benchmarks.common import header, hide_notices, returns, row

MODELS = ("ewma", "dcc")
LAWS = ("skew-t", "ged", "mixed-t", "evt")


def seconds(frame: pd.DataFrame, model: str, law: str) -> float:
    began = time.process_time()
    vb.backtest(frame, [f"{model}:shocks={law}"], kind="returns", jobs=1)
    return time.process_time() - began


def main() -> None:
    hide_notices()
    frame = returns("stocks25_returns", 3272, 10)
    header("Model", "`t`, seconds", *(f"`{law}`" for law in LAWS))
    for model in MODELS:
        for law in ("t", *LAWS):
            seconds(frame[:1020], model, law)
        # Margins are remembered within a process, so each round has data of its own.
        rounds = [
            [seconds(frame * (1 + (5 * k + i) / 100), model, law) for i, law in enumerate(("t", *LAWS))] for k in (0, 1)
        ]
        student, *others = map(min, zip(*rounds, strict=True))
        row(f"`{model}`", f"{student:.2f}", *(f"{own / student:.1f}" for own in others))


if __name__ == "__main__":
    main()
