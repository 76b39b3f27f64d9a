"""Christoffersen (1998), "Evaluating interval forecasts"."""

from collections.abc import Iterator

import volbench as vb
from volbench_evaluators._inference import (
    bernoulli_loglik,
    chi_squared,
    rate_lr,
    small_sample_note,
    uniform_hits_note,
)


class Christoffersen(vb.Evaluator):
    """Does a hit make the next day's hit more or less likely? `conditional` also tests the rate.

    `independence` is the likelihood ratio of a first-order Markov chain against independent days, over the T - 1
    transitions. `conditional` adds Kupiec's statistic over all T days, as rugarch does.
    """

    name = "christoffersen"
    declares = (vb.Metric("conditional", "coverage-test", "CC", "the test of conditional coverage"),)

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        hit, note = case.hit, small_sample_note(case)
        before, after = hit[:-1], hit[1:]
        markov = sum(bernoulli_loglik(int(days.sum()), len(days)) for days in (after[before], after[~before]))
        independence = 2 * (markov - bernoulli_loglik(int(after.sum()), len(after)))
        if before.any() and not before.all():
            yield chi_squared("independence", independence, 1, note)
        else:
            lacking = f"{case.period} without a hit" if before.any() else "hit"
            reason = uniform_hits_note(case) or f"no {case.period} follows a {lacking}"
            yield vb.Score("independence", None, note=reason)
        yield chi_squared("conditional", rate_lr(int(hit.sum()), len(hit), case.level) + independence, 2, note)
