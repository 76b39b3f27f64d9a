"""Conditions for the queries that a report makes of the views."""

from collections.abc import Iterable
from datetime import datetime

from volbench.api.metric import Scope
from volbench.store.file.connection import literal


def among(texts: Iterable[str]) -> str:
    return "IN (" + ", ".join(map(literal, texts)) + ")"


def in_scope(scope: Scope) -> str:
    portfolio, level = scope
    return "portfolio IS NULL" if portfolio is None else f"portfolio = {literal(portfolio)} AND level = '{level!r}'"


def between(first: datetime, last: datetime, column: str = "date") -> str:
    return f"{column} BETWEEN TIMESTAMP '{first}' AND TIMESTAMP '{last}'"
