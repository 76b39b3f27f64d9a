"""A plugin file for the tests: quick, and with results that change if a warm start or a seed does."""

import os
import time

import numpy as np

import volbench as vb


class Toy(vb.Model):
    """An exponentially weighted covariance around a target that remembers the warm start."""

    name = "toy"
    chain_length = 4

    decay: float = 0.9
    raise_at: list[float] = []  # noqa: RUF012  Windows are known by their last residual, with mean = "zero".
    die_at: list[float] = []  # noqa: RUF012

    def fit(self, residuals, start=None):
        if log := os.environ.get("TOY_LOG"):
            with open(log, "a") as file:
                file.write(f"{os.getpid()}\n")
        time.sleep(float(os.environ.get("TOY_SLEEP", 0)))
        if residuals[-1, 0] in self.raise_at:
            raise ArithmeticError("no fit today")
        if residuals[-1, 0] in self.die_at:
            os._exit(3)
        target = np.einsum("ti,tj->ij", residuals, residuals) / len(residuals)
        age = start.state["age"] + 1 if start else 0
        if start:
            target = 0.7 * target + 0.3 * start.params["target"]
        return vb.Fit(params={"target": target}, state={"age": age}, iterations=age)

    def filter(self, fit, residuals):
        target = fit.params["target"]
        recent = np.zeros((len(residuals) + 1, *target.shape))
        recent[1:] = residuals[:, :, None] * residuals[:, None, :]
        return self.decay * target + (1 - self.decay) * recent


class Structural(Toy):
    name = "structural"
    chain_length = None

    def transmission(self, fit, covariances):
        return np.linalg.cholesky(covariances)


class Peeker(Toy):
    name = "peeker"

    def filter(self, fit, residuals):
        return np.roll(super().filter(fit, residuals), -1, axis=0)


class Fussy(Toy):
    name = "fussy"

    def check(self, n_obs):
        raise KeyError("oops")


class Judge(vb.Evaluator):
    """Losses, a random score and a comparison."""

    name = "judge"

    def evaluate(self, case):
        yield vb.Loss("tick", (case.level - case.hit) * (case.realized - case.var), consistent=True)
        yield vb.Loss("hit", case.hit, summary="sum")
        yield vb.Score("draw", np.random.default_rng(case.seed).random())
        yield vb.Score("never", None, note="there is none")

    def evaluate_covariance(self, case):
        yield vb.Loss("trace", np.trace(case.covariances, axis1=1, axis2=2), consistent=True)

    def compare(self, comparison):
        (losses,) = comparison.losses.values()
        for model, mean in zip(comparison.models, losses.mean(axis=0), strict=True):
            yield vb.Score("gap", mean - losses[:, 0].mean(), model=model, versus=comparison.models[0])
        for model, case in comparison.cases.items():
            yield vb.Score("mean-es", case.es.mean(), model=model)


class Broken(vb.Evaluator):
    name = "broken"

    def evaluate(self, case):
        raise ZeroDivisionError("bad sum")


@vb.hookimpl
def volbench_models():
    return [Toy, Structural, Peeker, Fussy]


@vb.hookimpl
def volbench_evaluators():
    return [Judge, Broken]
