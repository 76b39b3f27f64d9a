"""The law of a weighted sum of independent shocks, times a scale that they share, without random draws.

The sum's characteristic function is the product of the shocks'. The Mellin transform E |x|^p turns the scale into a
further factor. On nodes that are evenly spaced in logs, both steps to and from it are fast Fourier transforms
(Talman 1978), and tails that fall as a power keep their accuracy.
"""

from collections.abc import Callable

import numpy as np
import scipy

from volbench import numerics

# The nodes of a characteristic function. They reach so far down since the transforms take it to be periodic.
_STEP, _SIZE, _LOWEST = 0.1, 512, -41.0
_LOG_NODES = _LOWEST + _STEP * np.arange(_SIZE)
# A shock's function is tabulated so many times as finely, and so many nodes further, to be read at any loading.
_PHASES, _BELOW, _ABOVE = 16, 200, 40
# The distribution function is given at 960 edges, from 0.007 to 1,100 on each side of the shocks' common mode.
_FINE, _EDGE_STEP = 4 * _SIZE, _STEP / 4
_LOG_EDGES = -5 + _EDGE_STEP * np.arange(480)
_EDGES = np.r_[-np.exp(_LOG_EDGES[::-1]), np.exp(_LOG_EDGES)]

#: The powers p at which Mellin transforms are taken. A sum of shocks needs only the `SUM_POWERS`.
POWERS = -0.5 + 2j * np.pi / (_SIZE * _STEP) * np.arange(_FINE // 2 + 1)
SUM_POWERS = POWERS[: _SIZE // 2 + 1]


def tabulate(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A characteristic function, as `sum_transforms` reads it."""
    steps = np.arange(-_BELOW * _PHASES, (_SIZE + _ABOVE) * _PHASES + 1) / _PHASES
    return _by_phase(function(np.exp(_LOWEST + _STEP * steps)))


def tabulate_normal_mixture(log_moments: np.ndarray) -> np.ndarray:
    """As `tabulate`, for a normal variable times a scale s, from log E s^p at the `SUM_POWERS`."""
    p, size = SUM_POWERS, _SIZE * _PHASES
    transform = np.exp(log_moments + scipy.special.loggamma(-p / 2) - (p / 2 + 1) * np.log(2) + 1j * p.imag * _LOWEST)
    logs = _LOWEST + _STEP / _PHASES * np.arange(size)
    values = np.fft.irfft(transform, size) * _PHASES / _STEP * np.exp(-logs / 2)
    return _by_phase(np.r_[np.ones(_BELOW * _PHASES), values, np.zeros(_ABOVE * _PHASES + 1)])


def _by_phase(values: np.ndarray) -> np.ndarray:
    """(real and imaginary, phases + 1, nodes), so that any loading reads consecutive entries."""
    phases = np.lib.stride_tricks.sliding_window_view(values, _PHASES + 1)[::_PHASES].T
    return np.array([phases.real, phases.imag], order="C")


def sum_transforms(table: np.ndarray, loadings: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """(2, days, powers): the Mellin transforms of the negative and of the positive part of each day's sum.

    Its term i is a copy of the tabulated shock, times `loadings[day, i, j]` with the probability `chances[i, j]`.
    """
    places = np.log(np.maximum(np.abs(loadings), 1e-300)) / _STEP + _BELOW
    places = np.nan_to_num(places).clip(0, _BELOW + _ABOVE - 1)
    parts = _product(table, places, np.sign(loadings), chances) * np.exp(_LOG_NODES / 2)
    p = SUM_POWERS
    even, odd = np.fft.rfft(parts) * (_STEP / np.pi * scipy.special.gamma(1 + p) * np.exp(-1j * p.imag * _LOWEST))
    even, odd = even * np.cos(np.pi * (1 + p) / 2), odd * np.sin(np.pi * (1 + p) / 2)
    return np.array([even - odd, even + odd])


@numerics.kernel
def _product(table: np.ndarray, places: np.ndarray, signs: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The real and imaginary part of the product. Reading between two phases mixes two loadings, and adds no noise."""
    days, n, pieces = places.shape
    found, real, imaginary = np.zeros((2, days, _SIZE)), np.empty(_SIZE), np.empty(_SIZE)
    for day in range(days):
        x, y = found[0, day], found[1, day]
        x[:] = 1.0
        for i in range(n):
            real[:] = imaginary[:] = 0.0
            for j in range(pieces):
                node = int(places[day, i, j])
                fine = (places[day, i, j] - node) * _PHASES
                for phase in range(int(fine), int(fine) + 2):
                    weight = chances[i, j] * (1 - abs(fine - phase))
                    signed, even, odd = weight * signs[day, i, j], table[0, phase, node:], table[1, phase, node:]
                    for k in range(_SIZE):
                        real[k] += weight * even[k]
                        imaginary[k] += signed * odd[k]
            for k in range(_SIZE):
                x[k], y[k] = x[k] * real[k] - y[k] * imaginary[k], x[k] * imaginary[k] + y[k] * real[k]
    return found


def law_of(
    transforms: np.ndarray,
    sigma: np.ndarray,
    kurtosis: np.ndarray,
    mode: np.ndarray | float = 0.0,
    skewness: np.ndarray | float = 0.0,
) -> numerics.TabulatedLaw:
    """The law of sigma z, for z of mean 0 and variance 1. The (2, tables, powers) `transforms` are of z - `mode`."""
    p = POWERS[: transforms.shape[-1]]
    spectra = np.conj(transforms * (-np.exp(-1j * p.imag * _LOG_EDGES[0]) / p))
    # On each side, the probability between the mode and each edge.
    within = np.fft.irfft(spectra, _FINE)[..., : len(_LOG_EDGES)] * (np.exp(_LOG_EDGES / 2) / _EDGE_STEP)
    # The period below adds a faint copy of the density at the mode, which would lengthen the far tail.
    within -= within[..., :1] * np.exp(_LOG_EDGES - _LOG_EDGES[0] - _SIZE * _STEP / 2)
    rising = np.maximum.accumulate(np.hstack([-within[0, :, ::-1], within[1]]), axis=1)
    cumulative = (rising - rising[:, :1]) / (rising[:, -1:] - rising[:, :1])
    # A density that is flat within each cell has a mean surprise that is higher by this term of second order.
    flattening = _EDGE_STEP**2 / 12 * (20 * kurtosis - 12 - 32 * mode * skewness + 8 * mode**2)
    edges = np.broadcast_to(np.reshape(mode, (-1, 1)) + _EDGES, cumulative.shape)
    return numerics.TabulatedLaw(edges, cumulative, sigma, kurtosis, mean_surprise=kurtosis - 1 + flattening)
