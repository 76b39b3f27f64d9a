"""Windows of returns for which no covariance is invertible."""

from contextlib import suppress

import numpy as np

from volbench.engine.universe import first_copies

_FURTHER_ROWS = 100


def degenerate(values: np.ndarray, assets: tuple[str, ...]) -> str | None:
    """Name a column that is constant or a linear combination of others, for which no covariance is invertible.

    With no more rows than columns some always combine others, and only one that duplicates another is named.
    """
    # Every window is checked, so settle the plain case from one small matrix. What the other columns leave
    # unexplained of one in the last rows is at most what they leave in all.
    last = values[-(len(assets) + _FURTHER_ROWS) :]
    sums, squares = np.ones(len(last)) @ last, np.einsum("ti,ti->i", values, values)
    with suppress(np.linalg.LinAlgError):
        left = np.linalg.cholesky(last.T @ last - np.outer(sums, sums) / len(last)).diagonal() ** 2
        if (left > 1e-8 * squares).all():
            return None
    centred = values - values.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    flat = np.flatnonzero(spread <= 1e-10 * np.linalg.norm(values, axis=0))
    if flat.size:
        return f"{assets[flat[0]]} is constant"
    if len(values) <= len(assets):
        first = first_copies(centred / spread)
        column = int(np.argmax(first < np.arange(len(first))))
        return f"{assets[column]} duplicates {assets[first[column]]}" if column else None
    triangle = np.asarray(np.linalg.qr(centred / spread, mode="r"))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-6)
    if not dependent.size:
        return None
    column = dependent[0]
    loadings = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
    sources = [assets[i] for i in np.flatnonzero(np.abs(loadings) > 1e-4)]
    relation = "duplicates" if len(sources) == 1 else "is a combination of"
    return f"{assets[column]} {relation} {', '.join(sources)}"
