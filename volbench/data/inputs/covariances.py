"""Inputs of the kind "covariance": a realised covariance matrix for each day."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.wording import count, day
from volbench.data import matrix_layouts
from volbench.data.inputs.rows import Measured, Rows
from volbench.data.inputs.spec import InputSpec
from volbench.data.panel import resolve
from volbench.data.parsing import dates, headings, numbers
from volbench.data.parsing.cells import Table
from volbench.data.reading import Reading
from volbench.data.rows import dated_rows
from volbench.data.spec import whole_of

# An eigenvalue of the correlations that is further below zero is more than rounding.
_ROUNDING = 1e-6
_LONG = ["asset_i", "asset_j", "covariance"]


def read_covariances(tables: Iterable[Table], spec: InputSpec, rows: Rows, source: str, reading: Reading) -> Measured:
    """The (rows, n, n) sums over each row's days, in the square of the returns' unit."""
    days, matrices = _matrices(tables, spec, rows, source, reading)
    rows.require_overlap(days, source)
    if dates.are_days(days):
        rows.require_days(source)
    places = rows.of(days)
    days, matrices, places = (part[rows.covers(places)] for part in (days, matrices, places))
    matrices, there = _definite(days, matrices, rows, source, reading)
    found = spec.scale * np.nan_to_num(rows.totals(places, matrices))
    absent = ~(rows.totals(places, there.astype(float)) > 0)
    if spec.unit:
        sizes = np.sqrt(np.einsum("tii->ti", found)) / whole_of(spec.unit)
        both = rows.needed & ~absent
        whole = rows.dataset.whole or rows.likely_whole(sizes[both], np.abs(rows.returns[both]))
        found *= (whole / whole_of(spec.unit)) ** 2
    signs = _signs(found, rows)
    found *= np.outer(signs, signs)
    found[absent[:, :, None] | absent[:, None, :]] = np.nan
    return Measured(found, days)


def _matrices(
    tables: Iterable[Table], spec: InputSpec, rows: Rows, source: str, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """The file's days, and their (days, n, n) matrices."""
    parts = [dated_rows(table, matrix_layouts.LABELS, reading) for table in tables]
    try:
        frame = pd.concat([_in_known_layout(part, spec, rows, source) for part in parts])
        days, matrices = matrix_layouts.covariances(frame, rows.assets, source)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if not spec.gaps:
        matrices[numbers.coded_gaps(matrices.ravel()).reshape(matrices.shape)] = np.nan
    if not dates.are_days(days) and rows.daily:
        raise InputError(f"{source}: it has several matrices a day. Add them up to one for each date.")
    return days, matrices


def _in_known_layout(frame: pd.DataFrame, spec: InputSpec, rows: Rows, source: str) -> pd.DataFrame:
    """Whatever the headings of a long table are, and also from matrices that stand one below the other."""
    words = [at for at, dtype in enumerate(frame.dtypes) if dtype != np.float64]
    figures = [at for at in range(frame.shape[1]) if at not in words]
    if spec.value_column:
        figures = [headings.position(spec.value_column, list(frame), "value_column", source)]
    if len(words) == 2 and len(figures) == 1:
        return frame.iloc[:, words + figures].set_axis(_LONG, axis=1)
    if len(words) == 1 and all(headings.find(asset, list(frame)) for asset in rows.assets):
        square = frame.iloc[:, figures].assign(asset_i=frame.iloc[:, words[0]].to_numpy())
        return square.melt("asset_i", var_name="asset_j", value_name="covariance", ignore_index=False)
    if not words and len(figures) == len(rows.assets) == 1:
        return pd.DataFrame(dict(zip(_LONG, [*rows.assets * 2, frame.iloc[:, figures[0]]], strict=True)))
    if not words and all(headings.find(asset, list(frame)) for asset in rows.assets):
        raise InputError(
            'it has a column for each asset, and none for a pair. For variances alone, set kind = "series".'
        )
    return matrix_layouts.with_known_headings(frame)


def _definite(
    days: np.ndarray, matrices: np.ndarray, rows: Rows, source: str, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """Positive semidefinite matrices, and which assets each has. An asset that lacks an entry is zero throughout."""
    variances = np.einsum("tii->ti", matrices)
    if (variances < 0).any():
        at, asset = np.argwhere(variances < 0)[0]
        raise InputError(
            f"{source}: the variance of {rows.assets[asset]} is {variances[at, asset]:.6g} on {day(days[at])}, and "
            "cannot be negative. Correct it. Logs of variances are not read."
        )
    there = ~np.isnan(variances)
    there &= ~(np.isnan(matrices) & there[:, None, :]).any(axis=2)
    matrices = np.where(there[:, :, None] & there[:, None, :], matrices, 0.0)
    deviations = np.sqrt(np.einsum("tii->ti", matrices))
    scales = deviations[:, :, None] * deviations[:, None, :]
    correlations = np.divide(matrices, scales, out=np.zeros_like(matrices), where=scales > 0)
    if (beyond := np.abs(correlations) > 1.05).any():
        at, i, j = np.argwhere(beyond)[0]
        raise InputError(
            f"{source}: on {day(days[at])} the correlation of {rows.assets[i]} with {rows.assets[j]} would be "
            f"{correlations[at, i, j]:.3g}. Correct it. Every entry must be a covariance, and all in one unit."
        )
    if len(indefinite := np.flatnonzero(np.linalg.eigvalsh(correlations)[:, 0] < -_ROUNDING)):
        values, vectors = np.linalg.eigh(correlations[indefinite])
        roots = vectors * np.sqrt(values.clip(0))[:, None, :]
        roots *= (deviations[indefinite] / np.linalg.norm(roots, axis=2).clip(_ROUNDING))[:, :, None]
        matrices[indefinite] = roots @ roots.transpose(0, 2, 1)
        reading.notice(
            source,
            f"on {count(len(indefinite), 'day')}, first {day(days[indefinite[0]])}, the matrix is not positive "
            "semidefinite. Its negative eigenvalues are set to zero, and its variances kept.",
        )
    return matrices, there


def _signs(matrices: np.ndarray, rows: Rows) -> np.ndarray:
    """-1 for the assets under `invert`, if the file is of their prices as quoted, and otherwise 1."""
    inverted = resolve(rows.dataset.spec.invert, rows.assets, "column to invert", rows.dataset.name)
    signs, returns = np.where(np.isin(rows.assets, inverted), -1.0, 1.0), np.nan_to_num(rows.returns)
    agreement = matrices.sum(axis=0) * (returns.T @ returns)
    return signs if agreement[np.outer(signs, signs) < 0].sum() < 0 else np.ones(len(signs))
