"""`minimize` from window to window, on objectives whose minima are known."""

import numpy as np
import pytest

from volbench import numerics
from volbench.numerics.search.memory import SearchMemory

ROWS = np.random.default_rng(0).standard_t(5, (1400, 3))


class Wells:
    """Minima near -1 and, once `second` is positive, near 1, where the objective is lower by `tilt`."""

    def __init__(self, tilt, second=1.0):
        self.tilt, self.second, self.calls = tilt, second, 0

    def __call__(self, x):
        self.calls += 1
        left, right = 30 * (x + 1) ** 2, 30 * (x - 1) ** 2 - self.tilt
        if self.second and right < left:
            return float(right[0]), 60 * (x - 1)
        return float(left[0]), 60 * (x + 1)


def refit(objective, day, memory, **options):
    return numerics.minimize(objective, [[-1.5], [1.5]], rows=ROWS[day : day + 1000], memory=memory, **options)


@pytest.mark.parametrize(
    ("rows", "new"),
    [
        (ROWS[:1000], 0),
        (ROWS[1:1001] - 0.01, 0.001),
        (100 * ROWS[20:1020, ::-1] * [1, -1, 3], 0.02),
        (ROWS[:1100], 100 / 1100),
        (ROWS[500:1000], 1),
        (ROWS[400:1400], 1),
        (ROWS[:990], 1),
        (np.zeros((1000, 3)), 1),
        (ROWS[:5], 1),
    ],
)
def test_the_new_share_is_read_from_the_rows(rows, new):
    assert SearchMemory(rows, refit(Wells(0), 0, None).memory).new == pytest.approx(new)


def test_a_rival_is_kept_alive_without_any_cold_start():
    memory = refit(Wells(-3), 0, None).memory
    for day, tilt in enumerate(np.arange(-2.9, 3, 0.2), 1):
        optimum = refit(Wells(tilt), day, memory, sweep=np.inf)
        memory = optimum.memory
        assert (optimum.x[0], optimum.value) == pytest.approx((np.sign(tilt), min(0, -tilt)), abs=0.01)


def test_a_new_minimum_is_found_within_a_sweep_and_the_other_days_cost_little():
    memory, calls = refit(Wells(0, second=0), 0, None).memory, []
    for day in range(1, 12):
        optimum = refit(wells := Wells(1), day, memory, sweep=0.01)
        memory = optimum.memory
        calls.append(wells.calls)
    assert optimum.x[0] == pytest.approx(1, abs=0.01)
    assert np.median(calls) <= 2


@pytest.mark.parametrize(("day", "sweep", "found"), [(1, 0.5, False), (1, 0, True), (210, 0.5, True), (400, 0.5, True)])
def test_the_search_is_full_when_much_is_new(day, sweep, found):
    memory = refit(Wells(0, second=0), 0, None).memory
    assert (refit(Wells(1), day, memory, sweep=sweep).x[0] > 0) == found


def test_the_search_is_full_after_a_large_shock():
    memory = refit(lambda x: Wells(0, second=0)(x + 0.5), 0, None).memory
    assert refit(Wells(1), 1, memory, sweep=np.inf).x[0] == pytest.approx(1, abs=0.01)


def test_a_minimum_is_followed_along_a_barrier_that_moves_over_it():
    memory = None
    for day in range(30):
        centre, radius = 2 * np.array([np.cos(day / 20), np.sin(day / 20)]), 1 - day / 100

        def disc(x, radius=radius):
            slack = radius**2 - x @ x
            return (-np.log(slack), 2 * x / slack) if slack > 0 else (np.inf, x)

        optimum = numerics.minimize(
            lambda x, centre=centre: (5 * np.sum((x - centre) ** 2), 10 * (x - centre)),
            [np.zeros(2)] if day == 0 else [],
            barrier=disc,
            rows=ROWS[day : day + 1000],
            memory=memory,
            revive=lambda x, disc=disc: x if disc(x)[0] < np.inf else 0.95 * x,
        )
        memory = optimum.memory
        assert (optimum.converged, optimum.on_barrier) == (True, True)
        assert optimum.value == pytest.approx(5 * (2 - radius) ** 2, abs=0.003)


def test_a_minimum_that_became_a_saddle_is_left():
    def even(square):
        return lambda x: (float((x @ x - square) ** 2), 4 * x * (x @ x - square))

    options = {"sweep": np.inf, "revive": lambda x: np.maximum(x, 0.01)}
    memory = numerics.minimize(even(-1), [np.zeros(1)], rows=ROWS[:1000]).memory
    optimum = numerics.minimize(even(1), [], rows=ROWS[1:1001], memory=memory, **options)
    assert abs(optimum.x[0]) == pytest.approx(1, abs=0.01)


def test_a_memory_that_cannot_be_used_is_refused():
    memory = refit(Wells(0), 0, None).memory
    with pytest.raises(ValueError, match="Give rows as well"):
        numerics.minimize(Wells(0), [[0.5]], memory=memory)
    with pytest.raises(ValueError, match="sweep is a share"):
        refit(Wells(0), 1, memory, sweep=-1)
    with pytest.raises(ValueError, match="1 coordinates, and the bounds have 2"):
        refit(Wells(0), 1, memory, lower=np.zeros(2))
