"""Daily losses of a VaR forecast V for the return r. Lower is better."""

from collections.abc import Iterator

import numpy as np

import volbench as vb


class Tick(vb.Evaluator):
    """The quantile loss (level - hit)(r - V), which the true VaR minimises."""

    name = "tick"
    declares = (vb.Metric("loss", "main-loss", "tick", "tick loss"),)

    def evaluate(self, case: vb.Case) -> Iterator[vb.Loss]:
        yield vb.Loss("loss", (case.level - case.hit) * (case.realized - case.var), consistent=True)


class Fz0(vb.Evaluator):
    """The loss that the true VaR and ES minimise together.

    hit (r - V) / (level ES) + V / ES + log(-ES) - 1, from Patton, Ziegel and Chen (2019), "Dynamic semiparametric
    models for expected shortfall (and value-at-risk)". Its differences do not depend on the unit of the returns.
    """

    name = "fz0"
    declares = (vb.Metric("loss", "loss", "FZ0", "FZ0 loss"),)
    needs = ("es",)

    def evaluate(self, case: vb.Case) -> Iterator[vb.Loss | vb.Score]:
        assert case.es is not None
        if wrong := int(np.sum(case.es >= 0)):
            yield vb.Score("loss", None, note=f"ES is not negative on {wrong} {case.period}s")
            return
        tail = case.hit * (case.realized - case.var) / case.level
        yield vb.Loss("loss", (tail + case.var) / case.es + np.log(-case.es) - 1, consistent=True)


class Lopez(vb.Evaluator):
    """The regulator's loss of Lopez (1998): 1 + (r - V)^2 on each hit, summed. A wider VaR always scores better."""

    name = "lopez"

    def evaluate(self, case: vb.Case) -> Iterator[vb.Loss]:
        yield vb.Loss("loss", case.hit * (1 + (case.realized - case.var) ** 2), summary="sum")


class Caporin(vb.Evaluator):
    """The firm's losses of Caporin (2003), which also charge for capital that lies idle, summed over all days.

    `first` is |1 - |r / V||, `second` is (|r| - |V|)^2 / |V| and `total` is their sum: equations 20 to 22 of Billio
    and Caporin's QFDCC paper, with the outer absolute value that its Table 6 needs.
    """

    name = "caporin"

    def evaluate(self, case: vb.Case) -> Iterator[vb.Loss | vb.Score]:
        size = np.abs(case.var)
        if zeros := int(np.sum(size == 0)):
            yield from (
                vb.Score(m, None, note=f"VaR is zero on {zeros} {case.period}s") for m in ("first", "second", "total")
            )
            return
        distance = np.abs(np.abs(case.realized) - size)
        first, second = distance / size, distance**2 / size
        yield vb.Loss("first", first, summary="sum")
        yield vb.Loss("second", second, summary="sum")
        yield vb.Loss("total", first + second, summary="sum")
