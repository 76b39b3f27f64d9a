"""Finds the fits that other runs have made already, of the same model to the same windows."""

from collections.abc import Sequence

import sqlalchemy as sa

from volbench.store import tables as t
from volbench.store.codec import Shared, StoredFit
from volbench.store.runs import RunRequest
from volbench.store.transaction import Transaction


def load_shared(db: Transaction, requests: Sequence[RunRequest]) -> list[Shared]:
    """For each request, what the store has for the windows that it lacks. A carried refit is no fit of its window."""
    r, f = t.runs.c, t.fits.c
    holders: dict[tuple[int, str], list[tuple[int, int]]] = {}
    datasets = {}
    for run_no, dataset_no, keys in db.all(sa.select(r.run_no, r.dataset_no, r.fit_keys).order_by(r.run_no)):
        datasets[run_no] = dataset_no
        for stage, key in enumerate(keys or ()):
            holders.setdefault((dataset_no, key), []).append((run_no, stage))
    refits: dict[tuple[int, int], Sequence[sa.Row]] = {}
    found: list[Shared] = []
    for request in requests:
        shared: Shared = {}
        found.append(shared)
        lacking = {window.fit_no for window in request.windows} - request.done.keys()
        for own, key in enumerate(request.fit_keys):
            left = set(lacking)
            for run_no, stage in holders.get((datasets[request.run_no], key), ()):
                if run_no == request.run_no or not left:
                    continue
                if (place := (run_no, min(left))) not in refits:
                    wanted = f.run_no == run_no, f.fit_no >= min(left), f.status != "carried"
                    refits[place] = db.all(sa.select(f.fit_no, f.payload, f.seconds).where(*wanted))
                for fit_no, payload, seconds in refits[place]:
                    if fit_no in left:
                        shared.setdefault(fit_no, {})[own] = StoredFit(payload, stage, seconds)
                        left.remove(fit_no)
    return found
