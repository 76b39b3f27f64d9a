"""The search for the lowest of several local minima.

A cold search descends from every start. A refit descends from the last window's lowest minimum, and from each of its
rivals, the higher minima, once the data have changed enough for that rival to be lowest. It also tries a few of the
starts, in rotation, in case a new minimum has appeared.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from volbench.numerics.kernels.jit import doubles
from volbench.numerics.search.descent import COARSE, Descent, Objective
from volbench.numerics.search.memory import Minimum, SearchMemory, packed_factor

Start = np.ndarray | Callable[[], Iterable[np.ndarray]]

# The barrier's weight falls by stages. The last costs about that much of the objective for each binding constraint.
_BARRIER_WEIGHTS = (1e-1, 1e-2, 1e-3)
# The tolerance for a minimum that is followed from an earlier window: about 0.014 of a standard error.
_FOLLOWED = 1e-4
# With a share f of new rows, the gap between two minima seldom moves by this many times sqrt(f).
_SWING = 50.0
# After an extreme day the known minima move far, but new ones seldom appear. So only this share of the fall in the
# objective counts as new data when the starts take their turns.
_GAIN = 0.1
# Every start is tried if this share of the rows is new, or if the lowest minimum fell by this much for each coordinate.
_FULL_SHARE, _FULL_FALL = 0.2, 4.0
# A followed minimum that needs more steps than this may be crawling along the barrier.
_STALL = 12


@dataclass
class Search:
    """`found` holds the distinct minima of this window so far, and `unvisited` the rest of the last window's."""

    objective: Objective
    lower: np.ndarray | float
    upper: np.ndarray | float
    barrier: Objective | None
    reach: float
    tolerance: float
    limit: int
    revive: Callable[[np.ndarray], np.ndarray] | None
    found: list[Descent] = field(default_factory=list)
    unvisited: list[Minimum] = field(default_factory=list)
    descents: list[Descent] = field(default_factory=list)
    followed: dict[Descent, Minimum] = field(default_factory=dict)

    @property
    def weights(self) -> tuple[float, ...]:
        return _BARRIER_WEIGHTS if self.barrier else (0.0,)

    def explore(self, starts: Iterable[Start], curvature: np.ndarray | None = None) -> None:
        """Descend, to a coarse tolerance, from each start that is less than `reach` above the lowest minimum so far."""
        for start in starts:
            for x in start() if callable(start) else [start]:
                descent = self._begin(x, self.weights[0])
                if curvature is not None:
                    descent.hessian = doubles(curvature, (len(descent.x),) * 2, "curvature").copy()
                    descent.updates, curvature = 1, None
                if descent.value < min((other.value for other in self.found), default=np.inf) + self.reach:
                    descent.run(max(self.tolerance, COARSE), self.limit, self.found)
                    if not descent.merged:
                        self.found.append(descent)

    def resume(
        self, memory: SearchMemory, starts: Iterable[Start], probes: Iterable[Start] | None, sweep: float
    ) -> None:
        """Follow the lowest minimum, visit the rivals that may have caught up, and take the starts whose turn it is."""
        leader, *rivals = memory.minima
        size = len(leader.x)
        # An ordinary new row lets the objective fall by about size / rows, so `moved` is like a share of new rows.
        moved = self._follow(leader) / size
        news = min(max(memory.new, memory.shock, moved), 1.0)
        for rival in rivals:
            rival = rival._replace(unseen=rival.unseen + news)
            if rival.gap < _SWING * np.sqrt(rival.unseen) + 3 * rival.weight:
                self._follow(rival)
            else:
                self.unvisited.append(rival)
        news = max(memory.new, _GAIN * moved)
        full = memory.new >= _FULL_SHARE or moved >= _FULL_FALL or not self.found
        starts = list(starts if full or probes is None else probes)
        if news < sweep and not full:
            first, last = (int(turn * len(starts)) for turn in (memory.turn, memory.turn + news / sweep))
            starts = [starts[k % len(starts)] for k in range(first, last)]
            memory.turn = (memory.turn + news / sweep) % 1
        known = len(self.found)
        self.explore(starts)
        if len(self.found) > known:  # It may be a rival that was not visited, or the mirror image of one.
            while self.unvisited:
                self._follow(self.unvisited.pop(0))
            for descent in self.found:
                if descent in self.followed:
                    descent.run(COARSE, self.limit)
            self._drop_copies()

    def finish(self, *, confirm: bool = True) -> Descent:
        """Bring the minima that may be lowest to full precision, and return the lowest."""
        if not self.found:
            raise FloatingPointError("the likelihood is not finite at any starting point")
        # The barrier's first weight can hide that much of a rival's lead.
        cutoff = min(descent.bare for descent in self.found) + 3 * self.weights[0] + 10 * COARSE
        close = [descent for descent in self.found if descent.bare <= cutoff]
        for descent in close:
            settled = [other for other in close if other is not descent and other in self.followed]
            for weight in self.weights:
                if weight < descent.weight and not descent.merged:
                    descent.reweigh(weight)
                    descent.run(weight / 100, self.limit, [other for other in settled if not other.merged])
            if descent.merged:
                continue
            if descent not in self.followed:
                (descent.finish if confirm else descent.run)(max(self.tolerance, self.weights[-1] / 1000), self.limit)
            elif descent.iterations > 4 + len(descent.x):  # So far from where it was, the old curvature proves little.
                descent.finish(max(self.tolerance, _FOLLOWED), self.limit)
            else:
                descent.run(max(self.tolerance, _FOLLOWED), self.limit)
        self.found = [descent for descent in self.found if not descent.merged]
        if self.followed:
            self._drop_copies()
        return min(self.found, key=lambda descent: descent.bare + (0 if descent.converged else COARSE))

    def minima(self, best: Descent) -> list[Minimum]:
        """All known minima, for the next window: `best`, and then the others by their height."""
        self._drop_copies(best)
        visited = [
            Minimum(each.x, each.bare - best.bare, 0.0, each.weight, each.updates, packed_factor(each.hessian))
            for each in (best, *(other for other in self.found if other is not best))
        ]
        return [visited[0], *sorted(visited[1:] + self.unvisited, key=lambda minimum: minimum.gap)]

    def _begin(self, x: np.ndarray, weight: float) -> Descent:
        self.descents.append(
            Descent(self.objective, self.barrier, weight, np.asarray(x, dtype=float), self.lower, self.upper)
        )
        return self.descents[-1]

    def _follow(self, minimum: Minimum) -> float:
        """Descend from where a minimum was, with the curvature that it had. Returns how far the objective fell."""
        descent = self._begin(minimum.x, minimum.weight)
        if descent.value == np.inf and self.revive:
            descent = self._begin(self.revive(minimum.x), self.weights[0])
        if descent.value == np.inf:
            return np.inf
        descent.hessian, descent.updates = minimum.hessian(), max(int(minimum.updates), 1)
        before, lowest = descent.bare, min((other.bare for other in self.found), default=np.inf)
        self._settle(descent, lowest)
        contends = not descent.merged and descent.bare < lowest + 1
        if self.revive and contends and ((x := self.revive(descent.x)) != descent.x).any():
            revived = self._begin(x, descent.weight)
            if revived.value < descent.value:  # It was a saddle, where the gradient vanishes too.
                descent = revived
                self._settle(descent, lowest)
        if not descent.merged:
            self.found.append(descent)
            self.followed[descent] = minimum
        return before - descent.bare

    def _settle(self, descent: Descent, lowest: float) -> None:
        """Descend as precisely as the height above `lowest` calls for."""
        while True:
            tolerance = max(self.tolerance, _FOLLOWED, (descent.bare - lowest) / 20)
            # Close to a barrier the steps are tiny. It is quicker to back away from it and return.
            crawls = descent.weight < self.weights[0]
            descent.run(tolerance, min(descent.iterations + _STALL, self.limit) if crawls else self.limit, self.found)
            if crawls and not descent.converged and not descent.merged:
                if descent.on_barrier():
                    descent.reweigh(self.weights[0])
                    tolerance = max(tolerance, COARSE)
                descent.run(tolerance, self.limit, self.found)
            if not descent.converged or tolerance <= max(self.tolerance, COARSE, (descent.bare - lowest) / 10):
                return

    def _drop_copies(self, keep: Descent | None = None) -> None:
        """Keep one of the minima that have the same height, unless their heights differed in the last window."""
        kept = [keep] if keep else []
        for descent in sorted(self.found, key=lambda each: each.bare):
            if not any(self._same(descent, other) for other in kept):
                kept.append(descent)
        self.found = [descent for descent in self.found if descent in kept]

    def _same(self, one: Descent, other: Descent) -> bool:
        gaps = [self.followed[each].gap for each in (one, other) if each in self.followed]
        apart = len(gaps) == 2 and abs(gaps[0] - gaps[1]) > 2 * COARSE
        return one is other or (abs(one.bare - other.bare) < 2 * COARSE and not apart)
