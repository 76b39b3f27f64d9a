"""An example plugin that wraps an outside library: arch's EGARCH margins under a constant correlation."""

from collections.abc import Mapping

import numpy as np

import volbench as vb

_TERMS = ("omega", "alpha", "gamma", "beta")
# For a variance in units of the window's own. arch would derive its bounds from all the rows, which looks ahead.
_BOUNDS = (1e-6, 1e6)


class EgarchCcc(vb.Model):
    """EGARCH volatilities (Nelson 1991), estimated by arch, under one constant correlation matrix.

    log h[t + 1] = omega + alpha (|z[t]| - sqrt(2 / pi)) + gamma z[t] + beta log h[t],    z = e / sqrt(h)
    """

    name = "egarch-ccc"

    def check(self, n_obs: int) -> None:
        if n_obs < 100:
            raise vb.InputError(f"{n_obs} returns are too few for EGARCH. Set window to 100 or more.")

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        from arch.univariate import EGARCH, ZeroMean  # On use: volbench loads every plugin for every run.

        # arch's optimiser depends on the unit of the returns, so it sees none.
        scale = np.sqrt(np.mean(residuals**2, axis=0))
        margins, z, stalled = [], [], []
        for asset, series in zip(self.assets, (residuals / scale).T, strict=True):
            model = ZeroMean(series, volatility=EGARCH(p=1, o=1, q=1), rescale=False)
            # The recursion starts from log 1, the window's own variance.
            result = model.fit(disp="off", show_warning=False, backcast=1.0)
            margins.append(result.params.to_numpy())
            z.append(series / np.sqrt(_variances(margins[-1], series)[:-1]))
            stalled += [asset] if result.convergence_flag else []
        unit = np.array(z) / np.linalg.norm(z, axis=1, keepdims=True)
        n = len(scale)
        return vb.Fit(
            params={"margins": np.array(margins), "R": unit @ unit.T},
            state={"scale": scale},
            status="not-converged" if stalled else "converged",
            message=f"arch did not converge for {', '.join(stalled)}" if stalled else "",
            n_params=len(_TERMS) * n,
            n_moments=n * (n - 1) // 2,
        )

    def filter(self, fit: vb.Fit, residuals: np.ndarray) -> np.ndarray:
        scale = fit.state["scale"]
        margins = zip(fit.params["margins"], (residuals / scale).T, strict=True)
        volatilities = scale * np.sqrt(np.column_stack([_variances(params, series) for params, series in margins]))
        return volatilities[:, :, None] * volatilities[:, None, :] * fit.params["R"]

    def parameters(self, fit: vb.Fit) -> dict[str, float]:
        values = fit.params["margins"].copy()
        values[:, 0] += (1 - values[:, 3]) * np.log(fit.state["scale"] ** 2)  # omega, in the user's units.
        named = {f"{_TERMS[k]}[{self.assets[i]}]": value for (i, k), value in np.ndenumerate(values)}
        pairs = zip(*np.tril_indices(len(values), -1), strict=True)
        return named | {f"rho[{self.assets[i]},{self.assets[j]}]": fit.params["R"][i, j] for i, j in pairs}

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        betas = zip(self.assets, fit.params["margins"][:, 3], strict=True)
        return {f"log variance of {asset}": beta for asset, beta in betas}


def _variances(params: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The variance of each row, and tomorrow's."""
    from arch.univariate import EGARCH

    padded = np.append(series, 0.0)  # Tomorrow's variance does not depend on tomorrow's return.
    bounds = np.tile(_BOUNDS, (len(padded), 1))
    return EGARCH(p=1, o=1, q=1).compute_variance(params, padded, np.empty(len(padded)), 0.0, bounds)


@vb.hookimpl
def volbench_models() -> list[type[vb.Model]]:
    return [EgarchCcc]
