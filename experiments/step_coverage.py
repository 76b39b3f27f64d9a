"""How often the 95% intervals of a model written as a step cover the truth: `python -m experiments.step_coverage`."""

import volbench as vb
from experiments.recursions import Damped
from experiments.study import command_line, hide_notices
from volbench.data import demo_prices

TRUTH = {"a": 0.05, "b": 0.93, "k": 8}
# The shock law, the days in a sample, and the true values.
DESIGNS = [("t", 1000, TRUTH | {"nu": 8}), ("t", 2000, TRUTH | {"nu": 8}), ("normal", 1000, TRUTH)]


def coverage(shocks, days, truth, samples, jobs=None):
    """By parameter, the share of intervals that cover, and how many samples had one."""
    fit = vb.fit(vb.read_returns(demo_prices(), kind="prices"), Damped, shocks=shocks, kind="returns")
    found = vb.study(fit, params=truth, samples=samples, days=days, tests=False, jobs=jobs)
    return found.parameters.droplevel("model")[["coverage", "intervals"]]


def main():
    parser = command_line(__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    hide_notices()
    for shocks, days, truth in DESIGNS:
        found = coverage(shocks, days, truth, arguments.samples, arguments.jobs)
        print(f"{shocks} shocks, {days} days\n{found.T.round(3)}\n", flush=True)


if __name__ == "__main__":
    main()
