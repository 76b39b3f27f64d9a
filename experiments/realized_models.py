"""What a second input gains on real data: `python -m experiments.realized_models DATA [SET]`.

Each model is fitted to rolling windows of 1,000 days with a zero mean, every 63 days. The figure is the mean daily
Gaussian log-likelihood of the percent returns that it forecast.
"""

import numpy as np

import volbench as vb
from experiments.benchmarks.common import header, row
from experiments.realized_data import Market, markets
from experiments.study import add_selection, command_line, hide_notices

SETS = ("dji10", "banks5", "banks6", "mixed5", "fx5", "stocks10", "etf8")
WITHOUT, WITH = ("dcc", "combine"), ("dcc:margins=har", "heavy", "har-drd", "combine")


def log_likelihoods(market: Market, models: tuple[str, ...], with_input: bool) -> dict[str, float]:
    inputs = {"rc": {"path": market.frame, "kind": market.kind}} if with_input else None
    settings = {"window": 1000, "refit_every": 63, "mean": "zero", "evaluators": ["qlike"], "accept": ["jump", "spike"]}
    result = vb.backtest(market.returns, list(models), inputs=inputs, kind="returns", jobs=1, **settings)
    qlike = result.losses.query("evaluator == 'qlike'").groupby("model")["value"].mean()
    return dict(-(qlike + market.returns.shape[1] * np.log(2 * np.pi)) / 2)


def main() -> None:
    parser = command_line(__doc__, data=True)
    add_selection(parser, "set", SETS)
    arguments = parser.parse_args()
    hide_notices()
    found = markets(arguments.data)
    header("Data", *WITHOUT, *(f"{model} with the input" for model in WITH))
    for name in arguments.sets:
        models = tuple(model for model in WITH if found[name].kind != "ohlc" or model not in ("heavy", "har-drd"))
        plain, fed = log_likelihoods(found[name], WITHOUT, False), log_likelihoods(found[name], models, True)
        row(name, *(f"{plain[model]:.3f}" for model in WITHOUT), *(f"{fed[m]:.3f}" if m in fed else "" for m in WITH))


if __name__ == "__main__":
    main()
