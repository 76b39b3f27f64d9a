"""The ways in: files or a frame to a `Dataset`."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown
from volbench.data.spec import DataSpec


@dataclass(frozen=True, eq=False)
class Dataset:
    """Returns without gaps on sorted, unique dates, and what the user should know about how they were read."""

    name: str
    returns: pd.DataFrame
    notices: tuple[str, ...] = ()


def _read(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    return pd.read_csv(path, index_col=0, parse_dates=True)


def _dataset(frame: pd.DataFrame, spec: DataSpec, name: str) -> Dataset:
    for column in spec.columns:
        if column not in frame:
            raise InputError(unknown("column", column, frame.columns))
    frame = frame[list(spec.columns or frame.columns)].sort_index().loc[spec.start : spec.end].dropna().astype(float)
    kind = spec.kind or ("prices" if (frame > 0).all(axis=None) else "returns")
    notices = () if spec.kind else (f"{name}: read as {kind}.",)
    for notice in notices:
        logging.getLogger("volbench").warning(notice)
    returns = 100 * np.log(frame).diff().iloc[1:] if kind == "prices" else frame
    return Dataset(spec.name or name, (spec.scale * returns).rename(columns=str).rename_axis("date"), notices)


def load(spec: DataSpec, base: Path = Path(".")) -> Dataset:
    """Read the files of `spec`, whose paths are relative to `base`."""
    return _dataset(pd.concat([_read(base / path) for path in spec.path], axis=1), spec, spec.path[0].stem)


def from_frame(frame: Any, **options: Any) -> Dataset:
    """Read a frame of prices or returns."""
    return _dataset(frame, DataSpec(**options), "data")


def read_returns(source: Any, **options: Any) -> pd.DataFrame:
    """Read a path, a list of paths or a frame into returns."""
    if isinstance(source, pd.DataFrame):
        return from_frame(source, **options).returns
    return load(DataSpec(path=source, **options)).returns


def read_table(source: Any, columns: Sequence[str] = (), optional: Sequence[str] = (), **options: Any) -> pd.DataFrame:
    """The dated numeric columns as they are: gaps kept, nothing differenced."""
    frame = _read(Path(source)).sort_index().rename_axis("date")
    return frame[[*columns, *(name for name in optional if name in frame)]] if columns else frame
