"""A model and an evaluator that cost next to nothing, and whose results change if a warm start or a seed does."""

import numpy as np

import volbench as vb


class Tiny(vb.Model):
    name = "tiny"
    chain_length = 3
    memory: float = 0.3

    def fit(self, residuals, start=None):
        cov = residuals.T @ residuals / len(residuals)
        return vb.Fit(params={"cov": cov + self.memory * (start.params["cov"] - cov) if start else cov})

    def filter(self, fit, residuals):
        return np.repeat(fit.params["cov"][None], len(residuals) + 1, axis=0)


class Gap(vb.Evaluator):
    name = "gap"

    def evaluate(self, case):
        yield vb.Loss("gap", case.realized - case.var, consistent=True)
        yield vb.Score("draw", np.random.default_rng(case.seed).random())

    def compare(self, comparison):
        for losses in comparison.losses.values():
            for model, mean in zip(comparison.models, losses.mean(axis=0), strict=True):
                yield vb.Score("excess", mean - losses.mean(), model=model)


@vb.hookimpl
def volbench_models():
    return [Tiny]


@vb.hookimpl
def volbench_evaluators():
    return [Gap]
