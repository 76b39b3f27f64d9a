"""The scalar HEAVY model with targeting (Noureldin, Shephard and Sheppard 2012)."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.realized.heavy_stepper import HeavyStepper
from volbench_models.realized.rotation import rotated, rotation
from volbench_models.shared.likelihood import Likelihood, Losses, estimate
from volbench_models.shared.limits import require_assets, require_rows
from volbench_models.shared.realized_inputs import MOST_ASSETS, USUAL, first_of_kind, require_covariances
from volbench_models.shared.streaming import Streaming, block_days
from volbench_models.shared.structures import Scalar
from volbench_models.shared.uncertainty import uncertainty


class Heavy(Streaming):
    """HEAVY: a scalar BEKK that is driven by realised covariances in place of the returns' cross products.

        H[t + 1] = (1 - a - b) S + a X[t] + b H[t]

    S is the window's mean of e e', and X the realised covariance, rotated to have that mean. A second equation of the
    same form forecasts X itself, and serves only beyond one day.
    """

    name = "heavy"
    revision = 1
    chain_days = 250
    realized: vb.Input = Field(default=USUAL, description="Realised covariances, or intraday prices.")

    def options_for(self, inputs: Mapping[str, vb.Input]) -> Mapping[str, Any]:
        name = first_of_kind(inputs, "covariance") or first_of_kind(inputs, "ohlc")
        return {"realized": name} if name and self.realized not in inputs else {}

    def check(self, n_obs: int) -> None:
        require_covariances(self.realized, self.name)
        require_assets(len(self.assets), 1, MOST_ASSETS, "HEAVY", "")
        require_rows(n_obs, 2, len(self.assets))

    def fit_uses_shocks(self) -> bool:
        return False

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None, *, realized: np.ndarray) -> vb.Fit:  # type: ignore[override]
        of_returns = _OfReturns(realized, self.realized, residuals)
        fit, of_input = estimate(of_returns, start, dict), _OfInput(of_returns)
        optimum = of_input.maximise()
        state = {**fit.state, "of_input": of_input.structure.values(optimum.x)}
        state["share"] = _share_explained(of_returns, fit.state["x"], of_input, optimum.x)
        return replace(fit, state=state, n_moments=len(of_returns.target))

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray, *, realized: np.ndarray) -> Iterator[np.ndarray]:  # type: ignore[override]
        return map(numerics.covariance_path, _blocks(fit, fit.params["a"], fit.params["b"], realized))

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float:
        return -fit.state["loss"] - residuals.size * np.log(2 * np.pi) / 2

    def stepper(self, fit: vb.Fit, residuals: np.ndarray, *, realized: np.ndarray) -> vb.Stepper:  # type: ignore[override]
        equations = np.array([[fit.params["a"], fit.params["b"]], fit.state["of_input"]])
        tomorrow = [[block[-1] for block in _blocks(fit, a, b, realized)][-1] for a, b in equations]
        target, *forecasts = numerics.covariance_path(np.array([fit.state["target"], *tomorrow]))
        return HeavyStepper(target, np.array(forecasts), equations, fit.state["share"])

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        return {"covariance": float(fit.params["b"]), "realised covariance": float(np.sum(fit.state["of_input"]))}

    def uncertainty(self, fit: vb.Fit, residuals: np.ndarray, *, realized: np.ndarray) -> vb.Uncertainty:  # type: ignore[override]
        return uncertainty(partial(_OfReturns, realized, self.realized), residuals, fit, dict)


class _Equation(Likelihood):
    """Y[t + 1] = (1 - a - b) target + a forcing[t] + b Y[t], from the target, under a loss that a subclass gives."""

    def use(self, entries: numerics.Entries, forcing: np.ndarray, target: np.ndarray) -> None:
        self.structure, self.forcing, self.target = Scalar(entries, 2), forcing, target
        self.lower, self.upper = self.structure.bounds()
        self._recursion = numerics.Elementwise([forcing])

    def path(self, x: np.ndarray) -> np.ndarray:
        coefficients = self.structure.coefficients(self.structure.values(x))
        return self._recursion.forward(self.target * (1 - coefficients.sum(axis=0)), coefficients, self.target)

    def backward(self, x: np.ndarray, path: np.ndarray, slope: np.ndarray) -> np.ndarray:
        coefficients = self.structure.coefficients(self.structure.values(x))
        over_intercept, over_coefficients = self._recursion.backward(coefficients, path, slope)
        return self.structure.backward(x, over_coefficients - over_intercept * self.target)

    def params(self, x: np.ndarray) -> dict[str, Any]:
        return dict(zip("ab", self.structure.values(x).tolist(), strict=True))

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        return {"target": self.target}

    def starts(self) -> Iterable[np.ndarray]:
        return [self.structure.coordinates(0.3, 0.65)]


class _OfReturns(_Equation):
    """The Gaussian likelihood of the residuals."""

    def __init__(self, realized: np.ndarray, source: str, rows: np.ndarray, weights: np.ndarray | None = None) -> None:
        super().__init__(rows, weights)
        entries, target = numerics.Entries.lower(self.n), self.moment(rows)
        self.rotation = rotation(np.average(realized, axis=0, weights=weights), target, source)
        self.use(entries, rotated(entries.pack(realized), self.rotation), entries.pack(target))

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        path = self.path(x)
        losses, slope = numerics.gaussian_loss(path[:-1], self.rows, gradient=gradient)
        return losses, None if slope is None else self.backward(x, path, slope)

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        return super().targets(x) | {"rotation": self.rotation}

    def starts(self) -> Iterable[np.ndarray]:
        return [*super().starts(), self.structure.coordinates(0.03, 0.95)]

    def canonical(self, x: np.ndarray) -> np.ndarray:
        return x * self.has_news(x)  # Without news, b does nothing.

    def has_news(self, x: np.ndarray) -> bool:
        return bool(x[0] > 0)

    def at_unit_root(self, x: np.ndarray) -> bool:
        return bool(x.max() >= 1)


class _OfInput(_Equation):
    """The quasi-likelihood of each asset's realised variance."""

    def __init__(self, whole: _OfReturns) -> None:
        assets, diagonal = np.arange(whole.n), numerics.Entries.lower(whole.n).diagonal
        super().__init__(whole.forcing[:, diagonal])
        self.use(numerics.Entries(self.n, assets, assets), self.rows, whole.target[diagonal])

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        path = self.path(x)
        ratios = self.rows / path[:-1]
        return (np.log(path[:-1]) + ratios).sum(axis=1), self.backward(x, path, (1 - ratios) / path[:-1])


def _share_explained(of_returns: _OfReturns, x: np.ndarray, of_input: _OfInput, own: np.ndarray) -> float:
    """The slope of a realised variance's relative surprise on that of the day's squared residual."""
    shocks = of_returns.rows**2 / of_returns.path(x)[:-1, numerics.Entries.lower(of_returns.n).diagonal] - 1
    surprises = of_input.rows / of_input.path(own)[:-1] - 1
    return float(np.clip(np.sum(shocks * surprises) / np.sum(shocks**2), 0, 1))


def _blocks(fit: vb.Fit, a: float, b: float, realized: np.ndarray) -> Iterator[np.ndarray]:
    """The (days, entries) forecasts of one of the two equations, tomorrow's included."""
    first = target = fit.state["target"]
    entries = numerics.Entries.lower(realized.shape[1])
    size, coefficients = block_days(entries.n), np.outer([a, b], np.ones(len(entries)))
    for begin in range(0, len(realized) + 1, size):
        forcing = rotated(entries.pack(realized[begin : begin + size]), fit.state["rotation"])
        path = numerics.Elementwise([forcing]).forward((1 - a - b) * target, coefficients, first)
        first = path[-1]
        yield path[:size]
