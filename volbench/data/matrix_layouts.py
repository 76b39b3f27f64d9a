"""Dated rows of covariances, with a row or a column for each pair of assets, and of VaR and ES."""

import logging
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.wording import listing

_LABELS = ("asset_i", "asset_j", "model", "portfolio", "run_id", "dataset", "campaign")
_OTHER_NAMES = {"asset_1": "asset_i", "asset_2": "asset_j"}
# Each heading that has a meaning, by its spellings in lower case.
_KNOWN = {
    name.replace("_", joint): _OTHER_NAMES.get(name, name)
    for name in (*_LABELS, *_OTHER_NAMES, "covariance", "var", "es", "level")
    for joint in ("_", " ", "-", ".", "")
}
#: Columns that hold names, however much those look like numbers.
LABELS = tuple(spelling for spelling, name in _KNOWN.items() if name in _LABELS)
_WRAPPED = re.compile(r"(?:cov|covariance|h|sigma)(?:[_. ](.+)|[\[(](.+)[\])])", re.IGNORECASE)
_JOINT = re.compile(r"(?=(\s*[_.,:;/|*-]{1,2}\s*|\s+))")
# What is left between the two triangles of a matrix that was computed in single precision.
_SAME = 1e-5


def with_known_headings(rows: pd.DataFrame) -> pd.DataFrame:
    """With the headings that have a meaning in one spelling, so that Asset I is asset_i."""
    rows = rows.rename(columns=lambda name: _KNOWN.get(name.lower(), name))
    if twice := [name for name in rows.columns[rows.columns.duplicated()] if name]:
        raise InputError(f"two columns are named {twice[0]}. Remove one.")
    return rows.loc[:, rows.columns != ""]


def rows_with(rows: pd.DataFrame, column: str, value: str | float | None) -> pd.DataFrame:
    if value is None:
        return rows
    if column not in rows:
        raise InputError(f"there is no column {column} to find {value!r} in. Leave that option out.")
    cells = rows[column]
    # A level may have been computed, as 1 - 0.99, or kept in single precision.
    kept = (cells / value - 1).abs() < _SAME if isinstance(value, float) and cells.dtype == float else cells == value
    if not kept.any():
        raise InputError(f"no row has the {column} {value!r}. Choose from: {listing(cells.unique(), 5)}.")
    return rows[kept]


def risk(rows: pd.DataFrame, portfolio: str, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The dates, with their VaR and perhaps ES."""
    rows = rows_with(rows, "portfolio", portfolio if "portfolio" in rows else None)
    rows = rows_with(rows, "level", level if "level" in rows else None)
    dates, days = np.unique(rows.index.to_numpy(), return_inverse=True)
    var, es = (
        _table(rows, days, np.zeros_like(days), _numbers(rows, name), dates, [name])[:, 0] if name in rows else None
        for name in ("var", "es")
    )
    assert var is not None
    return dates, var, None if es is None or np.isnan(es).all() else es


def covariances(rows: pd.DataFrame, assets: Sequence[str], source: str) -> tuple[np.ndarray, np.ndarray]:
    """The dates, with their (dates, n, n) matrices of the `assets`. An entry that is not given is NaN."""
    dates, days = np.unique(rows.index.to_numpy(), return_inverse=True)
    places = {asset.casefold(): i for i, asset in enumerate(assets)} | {asset: i for i, asset in enumerate(assets)}
    if long := {"asset_i", "asset_j"} <= set(rows):
        if "covariance" not in rows:
            raise InputError("beside asset_i and asset_j there is no column covariance. Give the values that name.")
        codes, names = pd.factorize(pd.concat([rows["asset_i"], rows["asset_j"]]))
        known = np.array([_place(name, places) for name in names])
        pairs, values, strangers = known[codes].reshape(2, -1), _numbers(rows, "covariance"), list(names[known < 0])
    else:
        found = {name: _pair(name, places) for name in rows}
        used = [name for name, pair in found.items() if pair]
        strangers = [name for name in rows if name not in used and rows[name].dtype == float]
        pairs = np.repeat(np.array([found[name] for name in used], dtype=int).reshape(-1, 2).T, len(rows), axis=1)
        values, days = np.ravel([_numbers(rows, name) for name in used]), np.tile(days, len(used))
    kept, (lower, upper) = pairs.min(axis=0) >= 0, np.tril_indices(len(assets))
    entries = pairs.max(axis=0) * (pairs.max(axis=0) + 1) // 2 + pairs.min(axis=0)
    titles = [f"{assets[j]} with {assets[i]}" for i, j in zip(lower.tolist(), upper.tolist(), strict=True)]
    unknown = f"the {'assets' if long else 'columns'} {listing(strangers, 5)}, which fit none of the data's assets"
    # Two assets that are never there on the same day have no covariance.
    there, own = np.zeros((len(dates), len(assets))), kept & (pairs[0] == pairs[1]) & ~np.isnan(values)
    there[days[own], pairs[0, own]] = 1
    apart = (there.T @ there == 0) & np.outer(there.any(axis=0), there.any(axis=0))
    if len(lacking := np.setdiff1d(np.flatnonzero(~apart[lower, upper]), entries[kept])):
        raise InputError(
            f"there is no covariance of {listing((titles[k] for k in lacking), 5)}. "
            + (f"It has {unknown}. " if strangers else "")
            + f"Give the columns asset_i, asset_j and covariance, or one for each pair, as in "
            f"{assets[0]}_{assets[-1]}; or leave the asset out of the data with columns."
        )
    if strangers:
        logging.getLogger("volbench").warning("%s: left out %s.", source, unknown)
    table = _table(rows, days[kept], entries[kept], values[kept], dates, [f"the covariance of {t}" for t in titles])
    matrices = np.empty((len(dates), len(assets), len(assets)))
    matrices[:, lower, upper] = matrices[:, upper, lower] = table
    return dates, matrices


def _place(name: str, places: dict[str, int]) -> int:
    return places.get(name, places.get(name.casefold(), -1))


def _pair(heading: str, places: dict[str, int]) -> tuple[int, int] | None:
    """The two assets that a heading such as WTI_Brent or cov[WTI,Brent] names. Their names may hold the joint too."""
    inner = _WRAPPED.fullmatch(heading)
    for text in [heading, *([inner[1] or inner[2]] if inner else [])]:
        splits = ((text[: joint.start()], text[joint.end(1) :]) for joint in _JOINT.finditer(text))
        pairs = {(_place(left, places), _place(right, places)) for left, right in splits}
        pairs = {(max(pair), min(pair)) for pair in pairs if min(pair) >= 0}
        if len(pairs) > 1:
            raise InputError(f"the heading {heading} fits two pairs of assets. Join the two names with a | sign.")
        if pairs:
            return pairs.pop()
    return None


def _numbers(rows: pd.DataFrame, column: str) -> np.ndarray:
    if rows[column].dtype != float:
        raise InputError(f"the column {column} holds text, such as {rows[column].iloc[0]!r}. Give numbers.")
    return rows[column].to_numpy()


def _table(
    rows: pd.DataFrame, days: np.ndarray, columns: np.ndarray, values: np.ndarray, dates: np.ndarray, titles: list[str]
) -> np.ndarray:
    """(dates, titles) values. A cell may be given twice, as in a whole matrix, if the two agree."""
    table, given = np.full((len(dates), len(titles)), np.nan), ~np.isnan(values)
    table[days[given], columns[given]] = values[given]
    kept = table[days, columns]
    smallest = np.nanmedian(np.abs(values)) if given.any() else 0
    if (clash := np.abs(kept - values) > _SAME * np.maximum(np.abs(kept), 1e-2 * smallest)).any():
        at, mixed = clash.argmax(), [name for name in _LABELS[2:] if name in rows and rows[name].nunique() > 1]
        advice = "Keep one, and check that each matrix is symmetric."
        if mixed:
            advice = f"The column {mixed[0]} has {listing(rows[mixed[0]].unique(), 5)}: keep the rows of one"
            advice += ", or in a file of forecasts choose one with the option model." if mixed[0] == "model" else "."
        raise InputError(
            f"on {str(pd.Timestamp(dates[days[at]])).removesuffix(' 00:00:00')} {titles[columns[at]]} is both "
            f"{values[at]:.8g} and {kept[at]:.8g}. {advice}"
        )
    return table
