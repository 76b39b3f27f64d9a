"""Every model, rolling through the oil crash of April 2020, and again with a series stale for 30 days."""

from collections import Counter

import numpy as np

import volbench as vb
from experiments.benchmarks.common import header, returns, row

MODELS = [
    "ewma",
    "ccc",
    *(
        f"dcc:variant={variant},structure={form}"
        for variant in ("engle", "corrected", "asymmetric")
        for form in ("scalar", "full")
    ),
    "dcc:margins=gjr,shocks=t",
    "dcc:likelihood=composite,shocks=empirical",
    *(
        f"bekk:structure={form},{option}"
        for form in ("scalar", "diagonal", "full")
        for option in ("targeting=false", "targeting=true", "asymmetric=true")
    ),
    *(
        f"{name}:structure={form},targeting={targeting}"
        for name in ("ch-bekk", "ch-dcc")
        for form in ("scalar", "full")
        for targeting in ("true", "false")
    ),
    "qfdcc",
    "qfdcc:asymmetric=true",
    *(
        {
            "name": "qfdcc",
            "structure": form,
            "groups": {"oil": ["WTI", "Brent"], "fx": ["AUD"]},
            "label": f"qfdcc:{form}",
        }
        for form in ("within", "between", "block")
    ),
    "structural-bekk",
]


def main() -> None:
    plain = returns("oil_fx_returns", 5663, 3).set_axis(["WTI", "Brent", "AUD"], axis=1)
    stale = plain.copy()
    stale.iloc[3000:3030, 1] = 0
    header("Model", "Fits", "Carried or not converged", "With a stale series", "Mean ms a fit")
    for model in MODELS:
        fits = [
            vb.backtest(data, [model], kind="returns", evaluators=["coverage"], strict=True).fits
            for data in (plain, stale)
        ]
        troubled = [Counter(table["status"]) for table in fits]
        counts = (statuses["carried"] + statuses["not-converged"] for statuses in troubled)
        row(f"`{fits[0]['model'].iloc[0]}`", len(fits[0]), *counts, f"{1e3 * np.mean(fits[0]['seconds']):.0f}")


if __name__ == "__main__":
    main()
