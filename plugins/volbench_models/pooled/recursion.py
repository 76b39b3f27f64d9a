"""H = B F B' + D C D, day by day. B has the betas on the factors, F their covariance, and D C D is the residuals'."""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from typing import NamedTuple

import numpy as np

import volbench as vb
from volbench_models.pooled.correlations import PARTS, Correlations
from volbench_models.pooled.variances import Regression, VarianceTerms
from volbench_models.shared.averages import Averages
from volbench_models.shared.log_regression import labelled
from volbench_models.shared.long_run import long_run_share
from volbench_models.shared.streaming import block_days

# The betas are the mean of a fast and a slow estimate. The fast one has so many days for each factor.
_FAST_BETAS, _SLOW_BETAS = 16, 256
#: In standard deviations: a larger day moves the correlations no further.
LARGEST_SHOCK = 4.0
_DRIFT_PATHS = 64
# In the long run, a simulated log variance that is above the window's is drawn so far toward it.
_PULL = 0.1
WEIGHTS, RESIDUALS = "weight", "variance"


class Split(NamedTuple):
    """Rows split into factors and residuals. No estimated coefficient has a part in it.

    betas: B', as (days + 1, paths, k, n). roots: the Cholesky factors of the factors' correlations.
    regressions: those of the residuals and then of each factor, by the label of their coefficients.
    """

    betas: np.ndarray
    roots: np.ndarray
    regressions: dict[str, Regression]


class Volatilities(NamedTuple):
    """The residuals' (days + 1, paths, n) deviations and their shocks z; and L' with LL' = B F B', and its shocks."""

    deviations: np.ndarray
    shocks: np.ndarray
    loadings: np.ndarray
    factor_shocks: np.ndarray


class Splitter:
    """Starts from the moments in a fit's state."""

    def __init__(self, state: Mapping[str, np.ndarray]) -> None:
        products, floors = state["factor_products"], state["floors"]
        half_lives = (_FAST_BETAS * max(len(products), 1), _SLOW_BETAS)
        self._products, self._crossed = Averages(half_lives, products), Averages(half_lives, products @ state["betas"])
        # Keeps the factors' moment definite where one of them stands still.
        self._floor = np.diag(1e-8 * products.diagonal())
        self._residuals = VarianceTerms(state["squares"], floors)
        self._usual, self._simulated = np.sqrt(np.concatenate([state["squares"], products.diagonal()])), 0
        self._factors = [VarianceTerms(square[None], 1e-8 * square[None]) for square in products.diagonal()]

    def through(self, rows: np.ndarray, factors: np.ndarray) -> Split:
        """Take in (days, paths, n) rows and their (days, paths, k) factors."""
        products = self._products.through(factors[..., None] * factors[..., None, :]) + self._floor
        betas = (np.linalg.inv(products) @ self._crossed.through(factors[..., None] * rows[..., None, :])).mean(axis=0)
        moments = products.sum(axis=0)
        roots = np.linalg.cholesky(moments) / np.sqrt(np.einsum("...kk->...k", moments))[..., None]
        residuals = rows - (factors[..., None] * betas[:-1]).sum(axis=-2)
        own = {f"factor{k + 1}": terms.through(factors[..., [k]]) for k, terms in enumerate(self._factors)}
        rest = self._residuals.through(residuals)
        if own:
            rest.terms.update({f"factor_{name}": term for name, term in own["factor1"].terms.items()})
        return Split(betas, roots, {RESIDUALS: rest, **own})

    def simulated(self, rows: np.ndarray, factors: np.ndarray, params: Mapping[str, float]) -> Volatilities:
        """Take in one day's (paths, n) rows. The regressions know no usual level, so a long path would drift off."""
        split, self._simulated = self.through(rows[None], factors[None]), self._simulated + 1
        pulls = _PULL * np.array([long_run_share(self._simulated - 1), long_run_share(self._simulated)])[:, None, None]
        return volatilities(split, params, lambda own: own * np.minimum(self._usual / own, 1) ** pulls)


def volatilities(
    split: Split, params: Mapping[str, float], adjusted: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> Volatilities:
    """`adjusted` may change the deviations of the residuals and the factors, which it gets side by side."""
    n, regressions = split.betas.shape[-1], split.regressions
    fitted = [own.deviations(labelled(params, label)) for label, own in regressions.items()]
    deviations = adjusted(np.concatenate(fitted, axis=-1))
    shocks = np.concatenate([own.rows for own in regressions.values()], axis=-1) / deviations[:-1]
    shocks = np.clip(shocks, -LARGEST_SHOCK, LARGEST_SHOCK)
    loadings = (deviations[..., n:, None] * split.roots).swapaxes(-1, -2) @ split.betas
    factor_shocks = np.einsum("...kl,...l->...k", np.linalg.inv(split.roots[:-1]), shocks[..., n:])
    return Volatilities(deviations[..., :n], shocks[..., :n], loadings, factor_shocks)


class Recursion(vb.Stepper):
    """A fit's pass through the (rows, n) `residuals` and their `factors`, which simulated paths can continue."""

    work = 6.0

    def __init__(self, fit: vb.Fit, residuals: np.ndarray, factors: np.ndarray) -> None:
        self._params, self._state, self._weights = (
            fit.params,
            fit.state,
            {"factors": 0.0, "common": 0.0} | labelled(fit.params, WEIGHTS),
        )
        self._splitter, self._correlations = Splitter(fit.state), Correlations(residuals.shape[1])
        self._data = volatilities(self._splitter.through(residuals[:, None], factors[:, None]), fit.params)

    def blocks(self, first: int = 0) -> Iterator[np.ndarray]:
        """The covariances from entry `first` on. It is called once, and leaves the recursion at tomorrow."""
        deviations, shocks, loadings, _ = self._data
        # Entry t follows row t - 1. Before the first comes a row of zeros, which moves no correlation.
        before, size = np.concatenate([np.zeros_like(deviations[:1]), shocks]), block_days(deviations.shape[-1])
        self._correlations.skip(before[:first, 0])
        for begin in range(first, len(before), size):
            days = slice(begin, begin + size)
            early = np.maximum(1 - np.arange(len(before))[days] / self._state["settled"], 0)[:, None, None]
            yield self._covariances(before[days], deviations[days], loadings[days], early)[:, 0]

    def at_tomorrow(self) -> "Recursion":
        """Ready for `advance`, and without the past, which each set of paths would copy."""
        next(self.blocks(len(self._data.shocks)))
        self._data = Volatilities(*(part[-1:].copy() for part in self._data))
        return self

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        deviations, shocks, loadings, _ = self._simulated(self._splitter, residuals)
        return self._covariances(shocks, deviations[1:], loadings[1:], np.zeros((1, 1, 1)))[0]

    def approximate(self, days: int) -> np.ndarray:
        """The mean volatilities of a few paths, on which the betas and the correlations stay as they are tomorrow."""
        splitter, now, rng = deepcopy(self._splitter), self._data, np.random.default_rng(0)
        (((deviations,),), ((loadings,),)), common = (now.deviations, now.loadings), self._state["common"]
        k, n = loadings.shape
        own, shared = [deviations**2], [loadings.T @ loadings]
        for _ in range(days - 1):
            draws = rng.standard_normal((_DRIFT_PATHS // 2, k + 1 + n))
            draws[:, k + 1 :] = common * draws[:, [k]] + np.sqrt(1 - common**2) * draws[:, k + 1 :]
            draws = np.concatenate([draws, -draws]) / np.sqrt(np.mean(draws**2, axis=0))
            rows = np.sqrt(self._weights["factors"]) * (draws[:, :k, None] * now.loadings[-1]).sum(axis=1)
            rows += np.sqrt(self._level) * now.deviations[-1] * draws[:, k + 1 :]
            now = self._simulated(splitter, rows)
            own.append(np.mean(now.deviations[-1] ** 2, axis=0))
            shared.append((flat := now.loadings[-1].reshape(-1, n)).T @ flat / _DRIFT_PATHS)
        scales = np.sqrt(own)
        blend = np.tensordot([self._weights[name] for name in PARTS], self._correlations.parts(), 1)
        blend += self._weights["common"] * np.outer(common, common)
        return blend * scales[:, :, None] * scales[:, None, :] + self._weights["factors"] * np.array(shared)

    def drift(self, days: int) -> np.ndarray:
        path = self.approximate(days)
        return path - path[0]

    @property
    def _level(self) -> float:
        common = self._weights["common"] * np.mean(self._state["common"] ** 2)
        return sum(self._weights[name] for name in PARTS) + common

    def _simulated(self, splitter: Splitter, residuals: np.ndarray) -> Volatilities:
        return splitter.simulated(residuals, residuals @ self._state["portfolios"], self._params)

    def _covariances(
        self, z: np.ndarray, deviations: np.ndarray, loadings: np.ndarray, early: np.ndarray
    ) -> np.ndarray:
        """A share `early` of the correlations is the window's one-factor matrix, while the averages have few rows."""
        common = deviations * self._state["common"]
        scales, own = np.sqrt(1 - early) * deviations, early * (deviations**2 - common**2)
        common *= np.sqrt(early + (1 - early) * self._weights["common"])
        loadings = np.concatenate([np.sqrt(self._weights["factors"]) * loadings, common[:, :, None]], axis=2)
        return self._correlations.covariances(z, self._weights, scales, own, loadings)
