"""The loss of one GJR margin with its gradient and Hessian, for a series scaled to h[0] = 1.

    h[t + 1] = omega + alpha squares[t] + tilt signed[t] + beta h[t]

alpha is the mean of the weights of good and bad news, tilt is half their difference, and `signed` is the square with a
plus for bad news. d is the gradient of h over (omega, alpha, tilt, beta), and b is that of d over beta.

A recursion cannot be vectorised over days, but this one is linear in its state. So the series is cut into a segment
for each lane. A first pass runs them all from a state of zero; what each inherits from the one before has a closed
form; and a second pass starts them from their true states.
"""

import numpy as np

from volbench.numerics.kernels.jit import doubles, kernel
from volbench.numerics.kernels.simd import WIDTH, load, splat, store


def cut_into_segments(series: np.ndarray, first: float, asymmetric: bool) -> np.ndarray:
    """A (3, steps, WIDTH) array of the squares over `first`, the signed ones, and 1 for a day or 0 for padding."""
    segments = np.zeros((3, -(-len(series) // WIDTH), WIDTH))
    _cut(doubles(series, (len(series),), "the series"), first, asymmetric, segments)
    return segments


@kernel
def _cut(series: np.ndarray, first: float, asymmetric: bool, segments: np.ndarray) -> None:
    steps = segments.shape[1]
    for t in range(steps):
        for lane in range(min((len(series) - t + steps - 1) // steps, WIDTH)):
            e = series[lane * steps + t]
            segments[0, t, lane], segments[2, t, lane] = e * e / first, 1.0
            if asymmetric:
                segments[1, t, lane] = -e * abs(e) / first


@kernel
def derivatives(
    segments: np.ndarray, omega: float, alpha: float, tilt: float, beta: float, lanes: np.ndarray, out: np.ndarray
) -> float:
    """The loss. Rows 0 to 3 of `out` get its Hessian and row 4 its gradient. `lanes` is 14 rows for working."""
    steps, zero, loss = segments.shape[1], splat(0.0), 0.0
    h = d0 = d1 = d2 = d3 = b0 = b1 = b2 = b3 = zero
    g0 = g1 = g2 = g3 = h00 = h10 = h11 = h20 = h21 = h22 = h30 = h31 = h32 = h33 = zero
    for is_second in (False, True):
        total, product = zero, splat(1.0)
        for t in range(steps):
            square, signed = load(segments, t), load(segments, steps + t)
            if is_second:
                real, inverse = load(segments, 2 * steps + t), 1.0 / h
                ratio = square * inverse
                slope, bend = (0.5 * real - 0.5 * ratio) * inverse, (ratio - 0.5 * real) * inverse * inverse
                g0, g1, g2, g3 = g0 + slope * d0, g1 + slope * d1, g2 + slope * d2, g3 + slope * d3
                c0, c1, c2 = bend * d0, bend * d1, bend * d2
                h00, h10, h11 = h00 + c0 * d0, h10 + c0 * d1, h11 + c1 * d1
                h20, h21, h22 = h20 + c0 * d2, h21 + c1 * d2, h22 + c2 * d2
                h30, h31 = h30 + c0 * d3 + slope * b0, h31 + c1 * d3 + slope * b1
                h32, h33 = h32 + c2 * d3 + slope * b2, h33 + bend * d3 * d3 + slope * b3
                total, product = total + ratio, product * (h * real + (1.0 - real))
                if t % 32 == 31 or t == steps - 1:  # One logarithm for many days; omega >= 1e-8 rules out underflow.
                    store(lanes, 0, total)
                    store(lanes, 1, product)
                    for lane in range(WIDTH):
                        loss += 0.5 * (lanes[0, lane] + np.log(lanes[1, lane]))
                    total, product = zero, splat(1.0)
            b0, b1, b2, b3 = d0 + beta * b0, d1 + beta * b1, d2 + beta * b2, 2.0 * d3 + beta * b3
            d0, d1, d2, d3 = 1.0 + beta * d0, square + beta * d1, signed + beta * d2, h + beta * d3
            h = (omega + alpha * square + tilt * signed) + beta * h
        if not is_second:
            state = (h, d0, d1, d2, d3, b0, b1, b2, b3)
            for i in range(9):
                store(lanes, i, state[i])
            _hand_on(lanes, beta, steps)
            h, d0, d1, d2, d3 = load(lanes, 0), load(lanes, 1), load(lanes, 2), load(lanes, 3), load(lanes, 4)
            b0, b1, b2, b3 = load(lanes, 5), load(lanes, 6), load(lanes, 7), load(lanes, 8)

    sums = (h00, h10, h11, h20, h21, h22, h30, h31, h32, h33, g0, g1, g2, g3)
    k = 0
    for i in range(5):
        for j in range(min(i + 1, 4)):
            store(lanes, k, sums[k])
            out[i, j] = 0.0
            for lane in range(WIDTH):
                out[i, j] += lanes[k, lane]
            if i < 4:
                out[j, i] = out[i, j]
            k += 1
    return loss


@kernel
def _hand_on(lanes: np.ndarray, beta: float, steps: int) -> None:
    """Rows 0 to 8 hold h, d and b at the end of each segment run from zero. Replace them by those at its true start."""
    kept = beta**steps  # And its two derivatives over beta.
    once, twice = steps * beta ** max(steps - 1, 0), steps * (steps - 1) * beta ** max(steps - 2, 0)
    state, after = lanes[9], lanes[10]
    for i in range(9):
        state[i] = i == 0
    for lane in range(WIDTH):
        for i in range(9):
            after[i] = lanes[i, lane] + kept * state[i]
        after[4] += once * state[0]
        after[8] += once * state[4] + twice * state[0]
        for i in range(4):
            after[5 + i] += once * state[1 + i]
        for i in range(9):
            lanes[i, lane], state[i] = state[i], after[i]
