"""A regression for variances: a log link, the QLIKE loss, and a ridge toward prior coefficients."""

from collections.abc import Mapping

import numpy as np

#: The regressors by name. Each is (days, ..., n), or (days, ..., 1) if all n series share it.
Terms = Mapping[str, np.ndarray]
CONSTANT = "constant"
# Beyond five standard deviations a square moves the slopes no further.
_LARGEST_RATIO = 25.0
# One square, such as that of a bad price, may raise the level by this share at most.
_LARGEST_SHARE = 0.02
_TOLERANCE, _MOST_STEPS = 1e-4, 100


def labelled(params: Mapping[str, float], label: str) -> dict[str, float]:
    """The parameters whose names begin with the label, without it."""
    return {name.removeprefix(f"{label}_"): value for name, value in params.items() if name.startswith(f"{label}_")}


def predicted(terms: Terms, coefficients: Mapping[str, float]) -> np.ndarray:
    """exp(constant + sum of coefficient times term). Each day's is the same to the bit, whatever days follow."""
    total = np.array(coefficients[CONSTANT])
    for name, term in sorted(terms.items(), key=lambda item: item[1].size):
        total = total + coefficients[name] * term
    return np.exp(total)


def regress(
    squares: np.ndarray, terms: Terms, prior: Mapping[str, float], ridge: float, start: Mapping[str, float]
) -> dict[str, float]:
    """The coefficients that minimise sum(log h + square / h) + ridge |slopes - prior|^2 / 2, with h `predicted`.

    `squares` are (days, ..., n), and the terms may have further days. A slope that `prior` lacks is drawn toward 0.
    The search begins at `start`, unless that is empty.
    """
    design = _Design(terms, squares.shape)
    squares, names = squares.reshape(len(squares), -1), design.names
    centre = np.array([prior.get(name, 0.0) for name in names])
    penalties = np.array([0.0 if name == CONSTANT else ridge for name in names])

    def judged(x: np.ndarray) -> tuple[float, np.ndarray]:
        logs = design.times(x)
        ratios = squares * np.exp(-logs)
        large = ratios[ratios > _LARGEST_RATIO] / _LARGEST_RATIO
        loss = logs.sum() + ratios.sum() - _LARGEST_RATIO * np.sum(large - 1 - np.log(large))
        return loss + penalties @ (x - centre) ** 2 / 2, ratios

    # The loss is convex, and its expected curvature is X'X wherever the ratios average 1. So one matrix serves.
    curvature = design.products() + np.diag(penalties)
    inverse, x = np.linalg.inv(curvature), np.array([start[name] for name in names]) if start else centre
    loss, ratios = judged(x)
    for _ in range(_MOST_STEPS):
        step = inverse @ (design.sums(np.minimum(ratios, _LARGEST_RATIO) - 1) - penalties * (x - centre))
        while (size := np.sqrt(step @ curvature @ step / squares.size)) > _TOLERANCE:
            if (trial := judged(x + step))[0] < loss:
                x, (loss, ratios) = x + step, trial
                break
            step /= 2
        if size <= _TOLERANCE:
            break
    coefficients = dict(zip(names, x.tolist(), strict=True))
    # The capped ratios average 1. The level must allow for the large days too.
    coefficients[CONSTANT] += float(
        np.log(np.minimum(ratios, max(_LARGEST_RATIO, _LARGEST_SHARE * ratios.size)).mean())
    )
    return coefficients


class _Design:
    """The matrix X of the terms, in which a shared term is held once for each day and not for each series."""

    def __init__(self, terms: Terms, shape: tuple[int, ...]) -> None:
        days, self._n = shape[0], shape[-1]
        shared = {CONSTANT: np.ones(days)} | {name: x[:days].ravel() for name, x in terms.items() if x.shape[-1] == 1}
        own = {name: x[:days].ravel() for name, x in terms.items() if name not in shared}
        self.names, self._shared = [*shared, *own], np.array(list(shared.values()))
        self._own = np.array(list(own.values())).reshape(len(own), days * self._n)

    def times(self, x: np.ndarray) -> np.ndarray:
        """Xx, as (days, n)."""
        shared, own = np.split(x, [len(self._shared)])
        return (own @ self._own).reshape(-1, self._n) + (shared @ self._shared)[:, None]

    def sums(self, y: np.ndarray) -> np.ndarray:
        """X'y, for (days, n) values."""
        return np.concatenate([self._shared @ y.sum(axis=1), self._own @ y.ravel()])

    def products(self) -> np.ndarray:
        """X'X."""
        shared, own = self._shared, self._own
        mixed = own.reshape(len(own), shared.shape[1], self._n).sum(axis=2) @ shared.T
        return np.block([[self._n * shared @ shared.T, mixed.T], [mixed, own @ own.T]])
