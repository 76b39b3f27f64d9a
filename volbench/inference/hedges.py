"""Models' hedges against a constant one, in and out of sample."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.date_ranges import date_range
from volbench.api.errors import InputError, PluginError
from volbench.api.evaluator import Evaluator
from volbench.api.ledger import Ledger
from volbench.api.wording import day
from volbench.engine.fitting.refit import fit_sample
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.host import installed
from volbench.inference.headings import headings, require_fits
from volbench.inference.new_data import FilterResult
from volbench.inference.paths import CovariancePath, Pairs
from volbench.inference.statistics import FitStatistics
from volbench.report.tables.cells import STARS, Cell, TextTable, number, p_number

CONSTANT = "constant"
_FEWEST_DAYS = 30


def first_held_out(dates: pd.Index, start: Any) -> int:
    """The row at which the out-of-sample days begin: that of `start`, or by default the last third."""
    if start is None:
        return len(dates) - len(dates) // 3
    row = int(dates.searchsorted(date_range(start, None)[0]))
    if not _FEWEST_DAYS <= row <= len(dates) - _FEWEST_DAYS:
        raise InputError(
            f"hedges from {start} leave {row} rows to estimate from and {len(dates) - row} to judge on, and each "
            f"needs {_FEWEST_DAYS}. Give a date well between {day(dates[0])} and {day(dates[-1])}."
        )
    return row


def compare_hedges(results: Sequence[FitStatistics], pairs: Pairs, start: Any) -> pd.DataFrame:
    require_fits(results)
    first = results[0]
    if not all(first._returns.equals(other._returns) and first.mean == other.mean for other in results):
        raise InputError("hedges are compared on the same returns and mean. Fit each model to the same data.")
    names, row = headings(results), first_held_out(first._returns.index, start)
    if len({CONSTANT, *names}) <= len(names):
        names = [f"({k}) {name}" for k, name in enumerate(names, 1)]
    keys, residuals = first.hedge_ratios(pairs).columns, first.residuals
    before = residuals[residuals.index < first._returns.index[row]]
    held_out = {name: _held_out(result, row) for name, result in zip(names, results, strict=True)}
    later = {name: path for name, path in held_out.items() if path}
    parts = {"in": _judged(dict(zip(names, results, strict=True)), keys, residuals)}
    parts["out"] = _judged(later, keys, before) if later else parts["in"] * np.nan
    table = pd.concat(parts, axis=1, names=["sample", "figure"]).reindex(parts["in"].index)
    table.attrs["out_of_sample"] = day(first._returns.index[row]), day(residuals.index[-1])
    return table


def _held_out(result: FitStatistics, row: int) -> FilterResult | None:
    """The forecasts from `row` on, by the model fitted to the rows before it. None, with a warning, if that fails."""
    run, returns, inputs = result._run, result._returns, result._inputs
    try:
        if result.status == "given":
            raise InputError("its values were given, and perhaps from these days.")
        history = inputs.on_rows(slice(row)).history if inputs else History.from_frame(returns[:row])
        earlier = fit_sample(make_run(history, run.model, run.backtest, run.label))
        if earlier.status == "not-converged":
            result._estimate.warn(f"the fit to the rows before {day(returns.index[row])} did not converge.")
        return FilterResult(earlier, returns[:row], returns[row:], inputs.tables if inputs else {})
    except (InputError, PluginError) as error:
        logging.getLogger("volbench").warning("%s has no hedge out of sample: %s", run.label, error)
        return None


def _judged(paths: Mapping[str, CovariancePath], keys: pd.MultiIndex, known: pd.DataFrame) -> pd.DataFrame:
    """Each hedge of each pair on the days of the `paths`. The constant one is the regression on the `known` rows."""
    residuals, covariance = next(iter(paths.values())).residuals, known.cov()
    test = installed().build(Evaluator, "variance-difference")
    dates, ones = residuals.index.to_numpy(), np.ones(len(residuals))
    ratios, rows = {name: path.hedge_ratios(list(keys)) for name, path in paths.items()}, {}
    for asset, other in keys:
        own, ledgers = residuals[asset].to_numpy(), {}
        hedges = {CONSTANT: ones * covariance.loc[asset, other] / covariance.loc[other, other]}
        for name, ratio in (hedges | {name: of[asset, other].to_numpy() for name, of in ratios.items()}).items():
            hedged = own - ratio * residuals[other].to_numpy()
            ledgers[name] = Ledger(dates=dates, gross=hedged, net=hedged, leverage=ones)
            scores = test.compare_ledgers({key: ledgers[key] for key in (CONSTANT, name)})
            p_value = next((score.p_value for score in scores), None)
            rows[asset, other, name] = [ratio.mean(), 1 - hedged.var() / own.var(), p_value]
    index = pd.MultiIndex.from_tuples(rows, names=["asset", "other", "hedge"])
    return pd.DataFrame(list(rows.values()), index, ["ratio", "effectiveness", "p_value"], dtype=float)


def hedge_table(comparison: pd.DataFrame, subject: str) -> TextTable:
    """The result of `compare_hedges`, on the sample that `subject` names."""
    rows, rules, (first, last) = list[list[Cell]](), [], comparison.attrs["out_of_sample"]
    for (asset, other, hedge), found in comparison.iterrows():
        rules += [len(rows)] if hedge == CONSTANT else []
        cells = [Cell(asset), Cell(other), Cell(hedge), number(found["in", "ratio"], 3)]
        for part in (found["in"], found["out"]):
            cells += [number(part["effectiveness"], 3, part["p_value"]), p_number(part["p_value"])]
        rows.append(cells)
    notes = [
        "The share of the long asset's variance that each hedge removes, and its mean ratio in sample. The constant "
        f"hedge is the least-squares slope. Out of sample, each is estimated before {first}, and judged from "
        f"then to {last}.",
        f"The null is that a hedge leaves the same variance as the constant one (Ledoit and Wolf 2011). {STARS}",
    ]
    headers = ["Long", "Short", "Hedge", "Ratio", "In sample", "p", "Out of sample", "p"]
    title = ": ".join(filter(None, ["Hedging effectiveness", subject]))
    return TextTable(title, headers, rows, (0, 1, 2), notes, rules)
