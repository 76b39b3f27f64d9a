"""How often the verdict names the true model: python -m experiments.verdict [SAMPLES]

Each sample has 3 assets and 2,000 days from one model, whose parameters the backtest must estimate like its rivals'.
"""

import numpy as np
import pandas as pd

import volbench as vb
from experiments.study import command_line, dated

WINDOW, DAYS, BURN_IN = 1000, 1000, 200
FIELD = ("ewma", "ccc", "dcc", "dcc:shocks=t", "bekk:structure=diagonal")
TRUTHS = FIELD[1:]
_EVALUATORS = ("coverage", "kupiec-pof", "christoffersen", "dynamic-quantile", "expected-shortfall", "traffic-light")
_LOSSES = ("qlike", "tick", "realized-variance", "mcs")


def simulate(truth: str, seed: int) -> pd.DataFrame:
    random, target = np.random.default_rng(seed), 0.6 * np.eye(3) + 0.4
    a, b = np.array([0.22, 0.3, 0.26]), np.array([0.96, 0.93, 0.95])
    q, variances, h, rows = target, np.ones(3), target, []
    for _ in range(BURN_IN + WINDOW + DAYS):
        shock = random.standard_normal(3) * (np.sqrt(3 / random.chisquare(5)) if truth.endswith("=t") else 1)
        rows.append(e := np.linalg.cholesky(h) @ shock)
        if truth.startswith("bekk"):
            h = (1 - np.outer(a, a) - np.outer(b, b)) * target + np.outer(a * e, a * e) + np.outer(b, b) * h
            continue
        z, variances = e / np.sqrt(variances), 0.04 + 0.08 * e**2 + 0.88 * variances
        q = target if truth == "ccc" else 0.02 * target + 0.04 * np.outer(z, z) + 0.94 * q
        h = q * np.outer(scale := np.sqrt(variances / q.diagonal()), scale)
    return dated(rows[BURN_IN:], "ABC")


def trial(truth: str, seed: int) -> pd.DataFrame:
    """For each question: is the truth chosen, is it chosen or tied, and does a red zone go unsaid?"""
    result = vb.backtest(
        simulate(truth, seed),
        FIELD,
        window=WINDOW,
        refit_every=250,
        portfolios=["equal", "min-variance"],
        evaluators=[*_EVALUATORS, *_LOSSES],
        kind="returns",
        jobs=1,
    )
    red = result.scores.query("evaluator == 'traffic-light' and level == 0.01 and value == 2")
    red_cases = set(zip(red["model"], red["portfolio"], red["level"], strict=True))
    rows = []
    for row in vb.report.recommendations(result.store).fillna({"model": "", "portfolio": "", "level": 0}).itertuples():
        question = f"{row.question} {row.portfolio} {row.level or ''}".strip()
        unsaid = (row.model, row.portfolio, row.level) in red_cases and "red zone" not in row.text
        rows.append((truth, question, row.model == truth, truth in (row.model, *row.ties), len(row.ties), unsaid))
    return pd.DataFrame(rows, columns=["truth", "question", "chosen", "included", "ties", "red_unsaid"])


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("samples", type=int, nargs="?", default=100)
    samples = parser.parse_args().samples
    trials = pd.concat(trial(truth, seed) for truth in TRUTHS for seed in range(samples))
    print(trials.groupby(["truth", "question"]).mean().round(3).to_string())
    print(trials.drop(columns="truth").groupby("question").mean().round(3).to_string())


if __name__ == "__main__":
    main()
