"""Every model, rolling through the oil crash of April 2020, and again with a series stale for 30 days."""

import volbench as vb
from experiments.benchmarks.common import header, returns, row

GROUPS = 'groups={oil=["WTI","Brent"],fx=["AUD"]}'
MODELS = [
    "ewma",
    "ccc",
    "dcc",
    "dcc:variant=corrected",
    "dcc:variant=asymmetric,margins=gjr,shocks=t",
    "dcc:structure=full",
    "dcc:likelihood=composite,shocks=empirical",
    "bekk",
    "bekk:structure=diagonal",
    "bekk:structure=diagonal,asymmetric=true",
    "bekk:structure=scalar",
    "bekk:structure=scalar,targeting=true",
    *(
        f"{name}:{option}"
        for name in ("ch-bekk", "ch-dcc")
        for option in ("structure=scalar", "structure=full", "targeting=false")
    ),
    "qfdcc",
    "qfdcc:asymmetric=true",
    *(f"qfdcc:structure={form},{GROUPS}" for form in ("within", "between", "block")),
    "structural-bekk",
]


def main() -> None:
    plain = returns("oil_fx_returns", 5663, 3).set_axis(["WTI", "Brent", "AUD"], axis=1)
    stale = plain.copy()
    stale.iloc[3000:3030, 1] = 0
    fits = vb.backtest(
        {"plain": plain, "stale": stale}, MODELS, kind="returns", evaluators=["coverage"], strict=True
    ).fits
    fits["troubled"] = fits["status"].isin(["carried", "not-converged"])
    header("Model", "Fits", "Carried or not converged", "With a stale series", "Mean ms a fit")
    for model, own in fits.groupby("model", sort=False):
        troubled = own.groupby("dataset")["troubled"].sum()
        row(f"`{model}`", len(own) // 2, troubled["plain"], troubled["stale"], f"{1e3 * own['seconds'].mean():.0f}")


if __name__ == "__main__":
    main()
