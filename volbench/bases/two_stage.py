"""Models of the form H = D R D: each asset's volatility D first, then the correlations R of z = e / D (Engle 2002)."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from volbench.api.capabilities import can, capabilities
from volbench.api.errors import PluginError
from volbench.api.fit import Fit, Uncertainty, named_numbers, worst
from volbench.api.margin import Margin
from volbench.api.model import Model
from volbench.api.plugin import PartOf, part
from volbench.api.stepper import Stepper
from volbench.bases.two_stage_stepper import TwoStageStepper
from volbench.numerics.kernels.jit import kernel
from volbench.numerics.search.status import fit_status
from volbench.numerics.stages import FirstStage, first_stage, margin_variances, second_influence

_EDGE = "on the boundary of stationarity"
_MARGIN_AT_THE_EDGE = {_EDGE: f"{_EDGE}; the error is that along it, with the persistence taken as known"}


class TwoStage(Model):
    """A model of correlations, which works with every margin. Write `fit_correlations` and `correlations`.

    Each method here whose name has "correlation" in it gets a `Fit` of the second stage alone. `z` is the residuals
    over their volatilities, and has no unit.

    >>> import numpy as np, volbench as vb
    >>> class Steady(vb.TwoStage):
    ...     name = "steady"
    ...
    ...     def fit_correlations(self, z, start=None):
    ...         return vb.Fit({}, state={"matrix": np.corrcoef(z.T)})
    ...
    ...     def correlations(self, fit, z):
    ...         return np.tile(fit.state["matrix"], (len(z) + 1, 1, 1))
    >>> list(vb.fit(vb.testing.simulate_returns(days=400), Steady, kind="returns").params.index[:3])
    ['omega[A]', 'alpha[A]', 'beta[A]']
    """

    margins: Annotated[str, PartOf(Margin)] = Field(
        default="garch", validate_default=True, description="Each asset's variance model."
    )

    def __init_subclass__(cls, **options: Any) -> None:
        if "uncertainty" not in capabilities(cls):
            raise PluginError(
                f"{cls.__name__} has the method scores, which cannot serve a model whose margins are estimated first. "
                "Write correlation_scores(fit, z), the gradient over the correlations' parameters, in its place"
            )
        super().__init_subclass__(**options)

    @abstractmethod
    def fit_correlations(self, z: np.ndarray, start: Fit | None = None) -> Fit:
        """Estimate on `z`, one window's (T, n) standardised residuals. `start` is the previous refit, or None."""

    @abstractmethod
    def correlations(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        """The (rows + 1, n, n) correlations of `z` under `fit`: entry t is that of row t given the rows before it."""

    def fit_after_margins(self, margins: Sequence[Fit], z: np.ndarray, start: Fit | None) -> Fit:
        """`fit_correlations(z, start)`. Override it if the second stage needs each asset's fit in `margins` too."""
        return self.fit_correlations(z, start)

    def scaled_correlations(self, fit: Fit, z: np.ndarray, volatilities: np.ndarray) -> Iterator[np.ndarray]:
        """D R D in pieces, for (rows + 1, n) `volatilities` and `correlations(fit, z)`. Override it to save memory."""
        matrices, n = np.asarray(self.correlations(fit, z), dtype=float), z.shape[1]
        if matrices.shape != (len(volatilities), n, n) or not np.allclose(np.einsum("tii->ti", matrices), 1):
            raise PluginError(
                f"{self.name}: correlations must return {(len(volatilities), n, n)} matrices with a unit diagonal: "
                "one for each row, and tomorrow's."
            )
        yield matrices * (volatilities[:, :, None] * volatilities[:, None, :])

    def correlation_stepper(self, fit: Fit, z: np.ndarray) -> Stepper | None:
        """The correlations' recursion under `fit` after the (rows, n) `z`, for fast simulation."""
        return None

    def correlation_parameters(self, fit: Fit) -> dict[str, float]:
        """The second stage's estimates by name. By default every number in `fit.params`."""
        return named_numbers(fit.params, self.assets)

    def correlation_persistence(self, fit: Fit) -> float | None:
        """How slowly the correlations forget a shock under `fit`; below 1 if stationary."""
        return None

    def correlation_scores(self, fit: Fit, z: np.ndarray) -> np.ndarray | None:
        """Each day's gradient of the log-likelihood of the (T, n) `z`, as (T, k), over the k numbers in `fit.params`.

        They give robust standard errors, which allow for the estimation of the margins.
        """
        return None

    def correlation_uncertainty(self, fit: Fit, z: np.ndarray, first: FirstStage) -> Uncertainty:
        """The covariance of both stages' estimates. Without `correlation_scores` only the margins have any.

        fit, z: the second stage's fit, and the (T, n) rows that gave it.
        first: the margins' estimates, and how they move `z`.
        """
        names, influence = first.names, first.influence
        if self.correlation_scores(fit, z.copy()) is not None:
            names = [*names, *named_numbers(fit.params, self.assets)]
            influence = np.hstack([influence, second_influence(self.correlation_scores, fit, z, first)])
        return Uncertainty(names, influence.T @ influence, first.missing)

    @property
    def margin(self) -> Margin:
        """The plugin that the option `margins` names."""
        return part(self.margins, Margin)

    def margin_of(self, column: int) -> Margin:
        """The margin to call with the series in this `column`, so that it gets that asset's part of any input."""
        return self.margin.for_asset(self.assets[column]) if self.assets else self.margin

    def fit(self, residuals: np.ndarray, start: Fit | None = None) -> Fit:
        columns = np.ascontiguousarray(residuals.T)
        starts: Sequence[Fit | None] = self.margin_fits(start) if start else [None] * len(columns)
        if can(self.margin, "fit_each"):
            margins = list(self.margin.for_asset(self.assets or None).fit_each(residuals.copy(), starts))
        else:
            margins = [self._fit_margin(i, columns[i].copy(), begun) for i, begun in enumerate(starts)]
        if len({tuple(margin.params) for margin in margins}) > 1:
            raise PluginError(f"the margin {self.margins} must give every asset parameters of the same names.")
        volatilities = self._volatilities(margins, residuals)[:-1]
        second = self.fit_after_margins(margins, residuals / volatilities, start and self.correlation_fit(start))
        if not isinstance(second, Fit):
            raise PluginError(f"{self.name}: fit_correlations returned {type(second).__name__}, not a volbench.Fit.")
        keys = {key: f"margin_{key}" if key in second.params else key for key in margins[0].params}
        own = self._margin_status(margins)
        state: dict[str, Any] = {
            "margin_keys": keys,
            "margin_fits": [[margin.status, margin.state] for margin in margins],
        }
        # What the log-likelihood of z exceeds that of the residuals by.
        state["margin_log_volatility"] = _sum_of_logs(volatilities.reshape(-1))
        return replace(
            second,
            params={keys[key]: np.array([margin.params[key] for margin in margins]) for key in keys}
            | dict(second.params),
            state={**second.state, **state},
            status=worst(own["status"], second.status),
            message="; ".join(filter(None, [own["message"], second.message])),
            n_params=second.n_free + len(margins) * margins[0].n_free,
            n_moments=second.n_moments + len(margins) * margins[0].n_moments,
        )

    def margin_fits(self, fit: Fit) -> list[Fit]:
        """Each asset's part of the whole `fit`."""
        keys = fit.state["margin_keys"].items()
        return [
            Fit({key: fit.params[stored][i] for key, stored in keys}, state=state, status=status)
            for i, (status, state) in enumerate(fit.state["margin_fits"])
        ]

    def margin_volatilities(self, fit: Fit, residuals: np.ndarray) -> np.ndarray:
        """The (rows + 1, n) volatilities D of the (rows, n) `residuals` under the whole `fit`, in their unit."""
        return self._volatilities(self.margin_fits(fit), residuals)

    def correlation_fit(self, fit: Fit) -> Fit:
        """The whole `fit` without the margins' parameters."""
        taken = fit.state["margin_keys"].values()
        return replace(fit, params={key: value for key, value in fit.params.items() if key not in taken})

    def filter_blocks(self, fit: Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        volatilities = self.margin_volatilities(fit, residuals)
        scaled = (type(self) if can(self, "scaled_correlations") else TwoStage).scaled_correlations
        return scaled(self, self.correlation_fit(fit), residuals / volatilities[:-1], volatilities)

    def filter(self, fit: Fit, residuals: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.filter_blocks(fit, residuals)))

    def stepper(self, fit: Fit, residuals: np.ndarray) -> Stepper | None:
        fits = self.margin_fits(fit)
        volatilities = self._volatilities(fits, residuals)
        steppers = [self.margin_of(i).stepper(own, residuals[:, i].copy()) for i, own in enumerate(fits)]
        steppers.append(self.correlation_stepper(self.correlation_fit(fit), residuals / volatilities[:-1]))
        known = [stepper for stepper in steppers if stepper is not None]
        return TwoStageStepper(known[:-1], known[-1], volatilities[-1]) if len(known) == len(steppers) else None

    def parameters(self, fit: Fit) -> dict[str, float]:
        return self._margin_parameters(fit) | self.correlation_parameters(self.correlation_fit(fit))

    def persistence(self, fit: Fit) -> Mapping[str, float]:
        margins = self.margin_fits(fit)
        found = {
            f"variance of {a}": self.margin.persistence(m) for a, m in zip(self._names(margins), margins, strict=True)
        }
        found["correlation"] = self.correlation_persistence(self.correlation_fit(fit))
        return {name: float(value) for name, value in found.items() if value is not None}

    def uncertainty(self, fit: Fit, residuals: np.ndarray) -> Uncertainty:
        margins = self.margin_fits(fit)
        z = residuals / self._volatilities(margins, residuals)[:-1]
        each = [self.margin_of(i) for i in range(len(margins))]
        first = first_stage(each, margins, residuals, z, list(self._margin_parameters(fit)))
        owner = type(self) if can(self, "correlation_uncertainty") else TwoStage
        found = owner.correlation_uncertainty(self, self.correlation_fit(fit), z, first)
        if not isinstance(found, Uncertainty):  # The host says what is wrong with it.
            return found
        of_margins = Uncertainty(first.names, first.influence.T @ first.influence, first.missing)
        free = of_margins.along_boundary(_MARGIN_AT_THE_EDGE).untested
        missing = {name: why for name, why in found.missing.items() if name not in free}
        return replace(found, missing=missing, untested={**found.untested, **free})

    def _names(self, assets: Sequence[Any]) -> Sequence[Any]:
        return self.assets or range(len(assets))

    def _fit_margin(self, column: int, series: np.ndarray, start: Fit | None) -> Fit:
        fit = self.margin_of(column).fit(series, start)
        if not isinstance(fit, Fit) or not isinstance(fit.params, Mapping):
            raise PluginError(f"the margin {self.margins}: fit returned {type(fit).__name__}. Return a volbench.Fit.")
        return fit

    def _volatilities(self, margins: Sequence[Fit], residuals: np.ndarray) -> np.ndarray:
        variances = np.empty((len(residuals) + 1, len(margins)))
        if can(self.margin, "filter_each"):
            variances[:] = self.margin.for_asset(self.assets or None).filter_each(margins, residuals.copy())
        else:
            for i, series in enumerate(np.array(residuals.T, order="C")):
                variances[:, i] = margin_variances(self.margin_of(i), margins[i], series)
        volatilities = np.empty_like(variances)
        if _take_roots(variances.reshape(-1), volatilities.reshape(-1)):
            row, i = np.argwhere(~((variances > 0) & (variances < np.inf)))[0]
            raise PluginError(
                f"the margin {self.margins} gave {self._names(margins)[i]} the variance {variances[row, i]:.3g} for "
                f"row {row + 1} of the window. A variance must be positive and finite."
            )
        return volatilities

    def _margin_status(self, margins: Sequence[Fit]) -> dict[str, Any]:
        stuck, bound, remarks = [], [], []
        for asset, margin in zip(self._names(margins), margins, strict=True):
            listed = [f"{key}[{asset}]" for key in margin.state.get("bounds", ())]
            if listed or margin.status == "boundary":
                bound += listed or [f"the margin of {asset}"]
            if margin.status == "not-converged":
                stuck.append(f"the margin of {asset}")
            if margin.message:
                remarks.append(f"{asset}: {margin.message}")
        found = fit_status(stuck, bound)
        return found | {"message": "; ".join(filter(None, [found["message"], *remarks[:8]]))}

    def _margin_parameters(self, fit: Fit) -> dict[str, float]:
        """Asset by asset, as in alpha[WTI], or weights[WTI,0] for an array."""
        stored = {key: np.asarray(fit.params[key], dtype=float) for key in fit.state["margin_keys"].values()}
        columns = {key: value.reshape(len(value), -1).tolist() for key, value in stored.items()}
        return {
            f"{key}[{asset},{k}]" if stored[key].ndim > 1 else f"{key}[{asset}]": number
            for i, asset in enumerate(self._names(fit.state["margin_fits"]))
            for key, column in columns.items()
            for k, number in enumerate(column[i])
        }


@kernel
def _take_roots(variances: np.ndarray, roots: np.ndarray) -> int:
    """Returns how many of the variances are not positive and finite."""
    faults = 0
    for i in range(len(variances)):
        roots[i] = np.sqrt(variances[i])
        faults += 1 - (variances[i] > 0) * (variances[i] < np.inf)
    return faults


@kernel
def _sum_of_logs(roots: np.ndarray) -> float:
    """One logarithm for many numbers. Each is the root of a double, so the product cannot leave the range."""
    total, product = 0.0, 1.0
    for root in roots:
        product *= root
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)
