"""A store as it looks at a horizon of several days, so that all of a report reads periods in place of days."""

from contextlib import AbstractContextManager
from typing import Any

from volbench.store.store import Params, Store


class HorizonView(Store):
    """In its queries `risk`, `losses` and `scores` stand for their rows at the horizon. It has no shared scores."""

    def __init__(self, store: Store, horizon: int) -> None:
        super().__init__(store)
        views = [f"{v} AS (FROM horizon_{v} WHERE horizon = {horizon:d})" for v in ("risk", "losses", "scores")]
        self._views = f"WITH {', '.join(views)}, shared_scores AS (FROM scores LIMIT 0) "

    def _query(self, query: str, params: Params) -> AbstractContextManager[Any]:  # type: ignore[override]
        return super()._query(self._views + query, params)
