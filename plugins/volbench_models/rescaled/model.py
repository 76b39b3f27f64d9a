"""Any model, with its level corrected in the market's direction and in the rest."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.rescaled.surprises import Surprises, SurpriseTerms, corrected, regressors, surprises
from volbench_models.shared.composite import Composite, Member, member_blocks, member_drift, member_tail
from volbench_models.shared.log_regression import labelled, predicted, regress
from volbench_models.shared.long_run import long_run_share

# For squares as noisy as the market's, it holds a slope to within about 0.25.
_RIDGE = 50.0
_DRIFT_PATHS = 1000
_DIRECTIONS = ("market", "rest")


class Rescaled(Composite):
    """Corrects a model's level from its own recent surprises, in the market's direction and in the rest.

    With w the inverse volatilities, u = w'e / sqrt(w'Hw) and q = (e'H^-1 e - u^2) / (n - 1). Two regressions forecast
    u^2 as s1 and q as s2, and the covariance is s2 H + (s1 - s2) H w w'H / w'Hw.
    """

    name = "rescaled"
    revision = 2
    model: Member = Field(default="combine", validate_default=True, description="The model to correct.")

    @property
    def parts(self) -> Sequence[str]:
        return [self.model]

    def fit_uses_shocks(self) -> bool:
        return False

    def maximises_likelihood(self) -> bool:
        return False

    def assemble(self, residuals: np.ndarray, fits: Sequence[vb.Fit], start: vb.Fit | None = None) -> vb.Fit:
        (model,), (days, n) = self.component_models(), residuals.shape
        found = [
            surprises(block[: len(rows)], rows)
            for block, rows in _with_rows(member_blocks(model, fits[0], residuals), residuals)
        ]
        market, rest, log_dets = Surprises(*map(np.concatenate, zip(*found, strict=True)))
        if not np.isfinite(log_dets).all():
            raise FloatingPointError(f"a covariance of {self.model} in the window is not positive definite")
        averages = SurpriseTerms().through(market[:, None], rest[:, None])
        terms, params, before = regressors(averages), dict[str, float](), start.params if start else {}
        # The rest is a mean of n - 1 squares, but they move together.
        for name, squares, ridge in zip(_DIRECTIONS, (market**2, rest), (_RIDGE, _RIDGE / math.sqrt(n)), strict=True):
            own = regress(squares[:, None], terms, {}, ridge, labelled(before, name))
            params |= {f"{name}_{term}": value for term, value in own.items()}
        s1, s2 = (scales[:-1, 0] for scales in _scales(averages, params))
        densities = numerics.log_density(
            log_dets + np.log(s1) + (n - 1) * np.log(s2), market**2 / s1 + (n - 1) * rest / s2, n
        )
        last = {name: term[-1].item() for name, term in averages.items()}
        joined = self._joined(fits, days=days, size=_size(residuals), last=last, loglik=float(densities.sum()))
        return replace(joined, params=params, n_params=joined.n_free + len(params))

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        ((_, model, own),) = self._fitted(fit)
        return _Correction(fit.params, SurpriseTerms()).of(member_blocks(model, own, residuals), residuals)

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray | None:
        if first < fit.state["days"] or not _begins_with_window(fit, residuals):
            return None
        return self._at_tomorrow(fit, residuals)[1][first - len(residuals) - 1 :]

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        return fit.state["loglik"] if _begins_with_window(fit, residuals) else None

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return self._member_moments(fit, residuals)

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper | None:
        ((_, model, own),) = self._fitted(fit)
        inner = model.stepper(own, residuals.copy())
        return None if inner is None else _Stepper(inner, self._at_tomorrow(fit, residuals)[0])

    def drift(self, fit: vb.Fit, residuals: np.ndarray, days: int) -> np.ndarray | None:
        """The model's own drift, under the mean corrections along simulated surprises."""
        ((_, model, own),) = self._fitted(fit)
        if (drift := member_drift(model, own, residuals, days)) is None:
            return None
        correction = self._at_tomorrow(fit, residuals)[0]
        path = corrected(correction.uncorrected + drift, *correction.mean_scales(days))
        return path - path[0]

    def parameters(self, fit: vb.Fit) -> dict[str, float]:
        return {**fit.params, **super().parameters(fit)}

    def _at_tomorrow(self, fit: vb.Fit, residuals: np.ndarray) -> tuple["_Correction", np.ndarray]:
        """The correction after the last row, and the last forecasts: all those since the fit, if it made that."""
        ((_, model, own),) = self._fitted(fit)
        if not _begins_with_window(fit, residuals):
            correction = _Correction(fit.params, SurpriseTerms())
            return correction, deque(correction.of(member_blocks(model, own, residuals), residuals), maxlen=1)[0]
        days = fit.state["days"]
        correction = _Correction(fit.params, SurpriseTerms(fit.state["last"], days))
        (last,) = correction.of([member_tail(model, own, residuals, days)], residuals[days:])
        return correction, last


class _Correction:
    """Follows a model's forecasts. `uncorrected` are its latest, and `scales` the s1 and s2 of those."""

    def __init__(self, params: Mapping[str, float], terms: SurpriseTerms) -> None:
        self._params, self._terms, self._simulated = params, terms, 0

    def of(self, blocks: Iterable[np.ndarray], residuals: np.ndarray) -> Iterator[np.ndarray]:
        for block, rows in _with_rows(blocks, residuals):
            market, rest, _ = surprises(block[: len(rows)], rows)
            s1, s2 = (scales[: len(block), 0] for scales in self.after(market[:, None], rest[:, None]))
            self.uncorrected = block[-1:].copy()
            yield corrected(block, s1, s2)

    def after(self, market: np.ndarray, rest: np.ndarray) -> list[np.ndarray]:
        """Take in (days, paths) surprises, and give the (days + 1, paths) s1 and s2."""
        found = _scales(self._terms.through(market, rest), self._params)
        self.scales = [scales[-1] for scales in found]
        return found

    def simulated(self, market: np.ndarray, rest: np.ndarray) -> None:
        """Take in one day's (paths,) surprises. The correction fades, or a model could feed on it without end."""
        self._simulated += 1
        kept = 1 - long_run_share(self._simulated)
        self.scales = [scales[-1] ** kept for scales in self.after(market[None], rest[None])]

    def mean_scales(self, days: int) -> np.ndarray:
        """The (2, days) means of s1 and s2 from tomorrow on, under normal shocks."""
        rng, others = np.random.default_rng(0), max(self.uncorrected.shape[-1] - 1, 1)
        means = [np.mean(self.scales, axis=1)]
        for _ in range(days - 1):
            (s1, s2), market = self.scales, rng.standard_normal(_DRIFT_PATHS)
            self.simulated(np.sqrt(s1) * market, s2 * rng.chisquare(others, market.shape) / others)
            means.append(np.mean(self.scales, axis=1))
        return np.array(means).T


class _Stepper(vb.Stepper):
    def __init__(self, inner: vb.Stepper, correction: _Correction) -> None:
        self._inner, self._correction, self._uncorrected = inner, correction, correction.uncorrected
        self.work = inner.work + 3

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        paths, n = residuals.shape
        market, rest, _ = surprises(np.broadcast_to(self._uncorrected, (paths, n, n)), residuals)
        self._correction.simulated(market, rest)
        self._uncorrected = np.ascontiguousarray(self._inner.advance(residuals))
        return corrected(self._uncorrected, *self._correction.scales)


def _scales(averages: Mapping[str, np.ndarray], params: Mapping[str, float]) -> list[np.ndarray]:
    terms = regressors(averages)
    return [predicted(terms, labelled(params, name))[..., 0] for name in _DIRECTIONS]


def _with_rows(blocks: Iterable[np.ndarray], residuals: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block with the rows that it forecasts. Tomorrow has none."""
    done = 0
    for block in blocks:
        yield block, residuals[done : done + len(block)]
        done += len(block)


def _size(residuals: np.ndarray) -> float:
    return float(np.abs(residuals).sum())


def _begins_with_window(fit: vb.Fit, residuals: np.ndarray) -> bool:
    """Whether the fit's last averages are of these rows. Those of a fit that is carried to a later window are not."""
    days = fit.state["days"]
    return len(residuals) >= days and math.isclose(_size(residuals[:days]), fit.state["size"], rel_tol=1e-12)
