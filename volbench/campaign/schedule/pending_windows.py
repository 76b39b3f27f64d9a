"""The windows that are left, cut into pieces that can run apart, in the order to run them."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from volbench.campaign.executors.tasks import Stretch
from volbench.campaign.schedule.plan import PendingFits
from volbench.engine.fitting.records import Refit
from volbench.engine.settings import Window

# This many runs advance together: they share GARCH margins, and finish before the next ones begin.
_RUNS_ABREAST = 16
# More than a task gets through, and few enough to send cheaply.
_WINDOWS_SENT = 250


@dataclass(eq=False)
class Piece:
    """What is left of one chain. `needs` is the fit_no of a refit to load into `refit` before it can go on."""

    work: PendingFits
    windows: list[Window]
    refit: Refit | None = None
    needs: int | None = None
    deaths: int = 0

    def stretch(self) -> Stretch:
        # The first window of a run goes alone, since all its other results wait for it.
        count = 1 if self.windows[0].fit_no == 0 else _WINDOWS_SENT
        windows, shared = self.windows[:count], self.work.shared
        return Stretch(
            self.work.packed, windows, self.refit, {w.fit_no: shared[w.fit_no] for w in windows if w.fit_no in shared}
        )


class PendingWindows:
    """Bundles of pieces that cover the same windows of the same data, and pieces that wait for a refit.

    Of the runs that need the same fits, the simplest makes them. The others are held until it has, and read them back.
    """

    def __init__(self, works: Iterable[PendingFits]) -> None:
        self._bundles: deque[list[Piece]] = deque()
        self.waiting: list[Piece] = []
        self._held: dict[PendingFits, set[PendingFits]] = {}
        makers: dict[Any, PendingFits] = {}
        unfinished = [work for work in works if work.left]
        for work in sorted(unfinished, key=lambda work: len(work.request.fit_keys)):
            keys = [(work.request.run.history, key) for key in work.request.fit_keys]
            if others := {makers.setdefault(key, work) for key in keys} - {work}:
                self._held[work] = others
        self.add([work for work in unfinished if work not in self._held])

    def releasable(self) -> list[PendingFits]:
        """The held runs whose fits have been made by now. Pass them to `add` once they have those."""
        return [work for work, makers in self._held.items() if not any(maker.left for maker in makers)]

    def add(self, works: Iterable[PendingFits]) -> None:
        families: dict[Any, list[PendingFits]] = {}
        for work in works:
            self._held.pop(work, None)
            if work.left:
                families.setdefault((work.request.run.history, work.request.run.backtest), []).append(work)
        for family in families.values():
            for first in range(0, len(family), _RUNS_ABREAST):
                pieces = [piece for work in family[first : first + _RUNS_ABREAST] for piece in _pieces(work)]
                self.waiting += [piece for piece in pieces if piece.needs is not None]
                self._bundles += _bundled(piece for piece in pieces if piece.needs is None)

    def take(self, free: int) -> list[Piece]:
        """The next bundle, or none. It is divided if workers would otherwise stand idle."""
        while self._bundles:
            if bundle := [piece for piece in self._bundles.popleft() if not piece.work.failed]:
                share = -(-len(bundle) // max(free - len(self._bundles), 1))
                self.put_back(bundle[share:])
                return bundle[:share]
        return []

    def put_back(self, bundle: Sequence[Piece]) -> None:
        """At the front, so that the worker that has just become free, and has its margins, goes on with it."""
        if bundle:
            self._bundles.appendleft(list(bundle))

    def wakeable(self) -> list[Piece]:
        """The waiting pieces whose refit exists by now."""
        self.waiting = [piece for piece in self.waiting if not piece.work.failed]
        return [piece for piece in self.waiting if piece.needs in piece.work.request.done]

    def wake(self, pieces: Sequence[Piece]) -> None:
        for piece in pieces:
            piece.needs = None
        self.waiting = [piece for piece in self.waiting if piece.needs is not None]
        self._bundles.extendleft(reversed(_bundled(pieces)))


def _pieces(work: PendingFits) -> Iterator[Piece]:
    piece = None
    for window in work.missing():
        stored = window.fit_no in work.request.done
        if piece and not (window.cold or stored) and piece.windows[-1].fit_no == window.fit_no - 1:
            piece.windows.append(window)
            continue
        if piece:
            yield piece
        piece = Piece(work, [window], needs=window.fit_no if stored else None if window.cold else window.fit_no - 1)
    if piece:
        yield piece


def _bundled(pieces: Iterable[Piece]) -> list[list[Piece]]:
    bundles: dict[Any, list[Piece]] = {}
    for piece in sorted(pieces, key=lambda piece: piece.windows[0].fit_no):
        run = piece.work.request.run
        bundles.setdefault(
            (run.history, run.backtest, run.stages[-1].chain_length, piece.windows[0].fit_no), []
        ).append(piece)
    return list(bundles.values())
