"""Two checks of why our estimates differ from the printed ones. Their recursions are independent of the models'."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.signal import lfilter

import volbench as vb
from volbench import numerics
from volbench_models.structural_bekk.comoments import conditions

# Section 4 of Hafner, Herwartz and Maxand (2022).
PRINTED_A = np.array(
    [
        [0.328, 0.028, -0.035, -0.020],
        [-0.019, 0.216, 0.054, 0.058],
        [-0.042, 0.023, 0.281, -0.033],
        [-0.033, 0.082, 0.042, 0.179],
    ]
)
PRINTED_B = np.array(
    [
        [0.914, 0.012, 0.015, -0.002],
        [-0.019, 0.958, -0.025, -0.015],
        [0.033, 0.021, 0.949, 0.019],
        [0.034, -0.034, -0.060, 0.969],
    ]
)
PRINTED_ROTATION = np.array(
    [
        [0.863, -0.134, -0.324, -0.364],
        [0.348, 0.805, 0.466, 0.113],
        [0.142, -0.508, 0.823, -0.210],
        [0.338, -0.274, 0.002, 0.900],
    ]
)


def stored_returns(store: vb.Store, campaign: str, dataset: str) -> pd.DataFrame:
    """The returns that a campaign last ran on, with the assets in their order."""
    identity, assets = store.rows(
        "SELECT DISTINCT dataset_id, assets FROM campaign_runs c JOIN datasets USING (dataset_id) "
        "WHERE campaign = ? AND c.dataset = ?",
        [campaign, dataset],
    )[0]
    rows = store.sql("SELECT date, asset, value FROM returns WHERE dataset_id = ?", [identity])
    return rows.pivot(index="date", columns="asset", values="value")[assets]


def loglik(covariances: np.ndarray, residuals: np.ndarray) -> float:
    squares = np.sum(residuals * np.linalg.solve(covariances, residuals[:, :, None])[:, :, 0])
    return -0.5 * float(residuals.size * np.log(2 * np.pi) + np.linalg.slogdet(covariances)[1].sum() + squares)


def delayed_forcing(returns: pd.DataFrame, delays: tuple[int, ...] = (0, 1, 2, 3), memory: int = 21) -> pd.DataFrame:
    """Scalar CH-BEKK when its forcing term arrives some days later than Ballestra's equation (22) says."""
    bekk = vb.fit(returns, "bekk:structure=scalar,targeting=true", mean="var(4)", kind="returns")
    residuals = bekk.residuals.to_numpy()
    products = residuals[:, :, None] * residuals[:, None]
    target = numerics.to_spherical(products.mean(axis=0))
    months = np.lib.stride_tricks.sliding_window_view(products, memory, axis=0).mean(axis=-1)
    gaps = numerics.to_spherical(months) - target

    def loss(x: np.ndarray, forcing: np.ndarray) -> float:
        path = target + lfilter([x[0]], [1, -x[1]], forcing, axis=0)
        return -loglik(numerics.from_spherical(path), residuals)

    rows = []
    for delay in delays:
        forcing = np.vstack([np.zeros((memory + delay, len(target))), gaps])[: len(residuals)]
        best = minimize(loss, [0.6, 0.1], (forcing,), "Nelder-Mead", options={"xatol": 1e-4, "fatol": 1e-3})
        rows.append((delay, *best.x.round(4), round(-best.fun, 2), round(-best.fun - bekk.loglik, 1)))
    return pd.DataFrame(rows, columns=["delay", "a", "b", "loglik", "less_scalar_bekk"])


def covariances_at_best_constant(residuals: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """BEKK's covariances with A and B given and C by maximum likelihood."""
    days, n = residuals.shape
    # H is affine in CC', so one pass of the recursion serves every C.
    free, weights = np.zeros((days, n, n)), np.zeros((days, n * n, n * n))
    free[0] = residuals.T @ residuals / days
    for t in range(1, days):
        shock = a.T @ residuals[t - 1]
        free[t] = np.outer(shock, shock) + b.T @ free[t - 1] @ b
        weights[t] = np.eye(n * n) + np.kron(b, b).T @ weights[t - 1]
    lower = np.tril_indices(n)

    def path(x: np.ndarray) -> np.ndarray:
        c = np.zeros((n, n))
        c[lower] = x
        return free + (weights @ (c @ c.T).ravel()).reshape(free.shape)

    return path(minimize(lambda x: -loglik(path(x), residuals), 0.2 * np.linalg.cholesky(free[0])[lower]).x)


def printed_bekk(returns: pd.DataFrame) -> pd.DataFrame:
    """Hafner's printed A, B and rotation on the four markets, beside our fits."""
    fits = {name: vb.fit(returns, "bekk", structure=name, kind="returns") for name in ("full", "diagonal")}
    residuals = fits["full"].residuals.to_numpy()
    paths = {f"our {name} BEKK": fit.covariances().to_numpy().reshape(-1, 4, 4) for name, fit in fits.items()}
    paths["printed A and B"] = covariances_at_best_constant(residuals, PRINTED_A, PRINTED_B)
    paths["printed A and B, transposed"] = covariances_at_best_constant(residuals, PRINTED_A.T, PRINTED_B.T)
    rows = []
    for name, path in paths.items():
        shocks = np.einsum("tij,tj->it", numerics.symmetric_root(path, inverse=True), residuals)
        statistics = [conditions(4, "both").statistic(each.T @ shocks)[0] for each in (np.eye(4), PRINTED_ROTATION)]
        rows.append((name, loglik(path, residuals), *statistics))
    return pd.DataFrame(rows, columns=["covariances", "loglik", "lambda_symmetric", "lambda_printed_rotation"]).round(2)
