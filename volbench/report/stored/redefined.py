"""A store some of whose views are defined anew, so that a report reads a horizon, or several campaigns as one."""

import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

from volbench.store.store import Params, Store


class Redefined(Store):
    """In its queries each of the `views` stands for its own query. That may use those before it, and main.VIEW."""

    views: dict[str, str]

    def __init__(self, store: Store, views: Mapping[str, str]) -> None:
        super().__init__(store)
        earlier = store.views if isinstance(store, Redefined) else {}
        self.views = {name: query for name, query in earlier.items() if name not in views} | dict(views)

    def _query(self, query: str, params: Params) -> AbstractContextManager[Any]:  # type: ignore[override]
        used = ""
        for name, own in reversed(self.views.items()):
            if re.search(rf"\b{name}\b", used + query):
                used = f", {name} AS NOT MATERIALIZED ({own}){used}"
        return super()._query(f"WITH{used[1:]} {query}" if used else query, params)


def at_horizon(store: Store, horizon: int) -> Store:
    """`risk`, `losses` and `scores` stand for their rows at the horizon. It has no shared scores."""
    views = {view: f"FROM horizon_{view} WHERE horizon = {horizon:d}" for view in ("risk", "losses", "scores")}
    return Redefined(store, views | {"shared_scores": "FROM scores LIMIT 0"})
