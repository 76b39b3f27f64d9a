"""The two tests of Kupiec (1995), "Techniques for verifying the accuracy of risk measurement models"."""

from collections.abc import Iterator

import volbench as vb
from volbench_evaluators._inference import chi_squared, rate_lr, small_sample_note


class KupiecPof(vb.Evaluator):
    """Kupiec's proportion of failures: is the hit rate equal to the level?"""

    name = "kupiec-pof"
    declares = (vb.Metric("lr", "coverage-test", "Kupiec", "Kupiec's test of the hit rate"),)

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        yield chi_squared("lr", rate_lr(int(case.hit.sum()), len(case.var), case.level), 1, small_sample_note(case))


class KupiecTuff(vb.Evaluator):
    """Kupiec's time until first failure: does the first hit come too early or too late?"""

    name = "kupiec-tuff"
    declares = ()

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        hit = case.hit
        if not hit.any():
            yield vb.Score("lr", None, note="no hits")
            return
        day = int(hit.argmax()) + 1
        yield chi_squared(
            "lr",
            rate_lr(1, day, case.level),
            1,
            f"first hit {'on' if case.period == 'day' else 'in'} {case.period} {day}",
        )
