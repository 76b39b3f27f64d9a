"""Scores a VaR series that was made elsewhere."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.evaluator import Case, Evaluator
from volbench.api.var_sign import is_loss
from volbench.api.wording import count, day
from volbench.data import read_table
from volbench.engine.scoring import score_cases
from volbench.engine.validation import check_levels
from volbench.host import Registry
from volbench.report.groups import Scores
from volbench.report.ranking.coverage import TEST_SIZE
from volbench.report.text.words import capital, p_words, percent

_notice = logging.getLogger("volbench").warning


def evaluate(
    source: "str | Path | pd.DataFrame",
    level: float,
    *,
    return_column: str = "return",
    var_column: str = "var",
    es_column: str | None = None,
    sign: Literal["return", "loss"] | None = None,
    evaluators: Iterable[str] = (),
    plugins: Iterable[str | Path] = (),
    **file_options: Any,
) -> pd.DataFrame:
    """The scores of `volbench evaluate`: evaluator, metric, value, p_value, n and note.

    source: a file or a dated frame with a row for each day: its return, and the VaR that was forecast for it.
    level: the tail probability: 0.01 for 99% VaR.
    return_column, var_column: the names of those columns, which are in one unit.
    es_column: that of the expected shortfall; by default "es", if there is such a column.
    sign: whether VaR and ES are returns (usually negative) or positive losses; by default it is inferred.
    evaluators: their names, with any options; by default all that apply.
    plugins: files with further evaluators.
    file_options: how to read a file, such as `sheet` and `decimal`, as for `read_returns`.

    The frame's `attrs` holds the days, the hits and the evaluators' errors.

    >>> import volbench as vb
    >>> series = vb.testing.simulate_returns(days=500).iloc[:, 0].to_frame("return")
    >>> series["var"] = series["return"].quantile(0.05)
    >>> scores = vb.report.evaluate(series, 0.05, evaluators=["kupiec-pof"])
    >>> scores.attrs["hits"], scores["p_value"].round(3).tolist()
    (25, [1.0])
    """
    (level,) = check_levels([level])
    if sign not in (None, "return", "loss"):
        raise InputError(f'sign is {sign!r}. Write "return" or "loss".')
    chosen = _evaluators(evaluators, plugins)
    names = {"return": return_column, "var": var_column} | ({"es": es_column} if es_column else {})
    if len({name.lower() for name in names.values()}) < len(names):
        raise InputError("one column is named for two of the return, VaR and ES. Give each its own.")
    optional = [] if "es" in {name.lower() for name in (*names, *names.values())} else ["es"]
    try:
        table = read_table(source, list(names.values()), optional, **file_options)
    except InputError as error:
        if role := next((role for role, name in names.items() if f"unknown column {name!r}" in str(error)), None):
            raise InputError(f"{error} Name it with {role}_column (--{role}-column).") from None
        raise
    table = table.rename(columns={name: role for role, name in names.items()})
    place = "the table" if isinstance(source, pd.DataFrame) else str(source)
    table = _on_return_scale(_complete_days(table, place), sign, place)
    _check_sizes(table, place)

    whole = _case(table.drop(columns="es", errors="ignore"), level)
    with_es = _case(table.dropna(), level) if "es" in table else whole
    rows, errors, tests = [], [], {}
    for name, evaluator in chosen.items():
        case = with_es if "es" in evaluator.needs or len(with_es.var) == len(whole.var) else whole
        scored = score_cases([case], {name: evaluator})
        if evaluators and not scored.scores:
            lacking = [need for need in evaluator.needs if getattr(case, need, None) is None]
            why = f"needs {', '.join(lacking)}, which {place} lacks" if lacking else "does not score one VaR series"
            raise InputError(f"the evaluator {name} {why}. Leave it out.")
        rows += [(name, s.metric, s.value, s.p_value, s.n, s.note) for _, s in scored.scores]
        errors += scored.errors
        for key, declared in scored.metrics.items():
            if declared.role in ("coverage-test", "test"):
                tests[key] = Scores(*key, declared).title
    scores = pd.DataFrame(rows, columns=["evaluator", "metric", "value", "p_value", "n", "note"])
    scores = scores.astype({"value": float, "p_value": float, "n": int, "note": "string"})
    scores.attrs = {"level": level, "days": len(whole.var), "hits": int(whole.hit.sum()), "errors": errors}
    scores.attrs |= {"period": whole.period, "tests": [[*key, title] for key, title in tests.items()]}
    return scores


def _evaluators(specs: Iterable[str], plugins: Iterable[str | Path]) -> dict[str, Evaluator]:
    registry = Registry(plugins).announced()
    if specs := [specs] if isinstance(specs, str) else list(specs):
        return {spec: registry.build(Evaluator, spec) for spec in specs}
    return {evaluator.name: evaluator for evaluator in registry.defaults(Evaluator)}


def _complete_days(table: pd.DataFrame, place: str) -> pd.DataFrame:
    if np.isinf(table.to_numpy()).any():
        date = table.index[np.isinf(table.to_numpy()).any(axis=1)][0]
        raise InputError(f"{place} has an infinite value on {day(date)}. Leave the cell empty to skip the day.")
    total = len(table)
    for column, words in (("var", "VaR"), ("return", "return")):
        if (gaps := table[column].isna()).any():
            _notice(
                f"Left out {gaps.sum():,} of {count(total, 'day')} with no {words}, the first on {day(gaps.idxmax())}."
            )
            table = table[~gaps]
    if table.empty:
        raise InputError(f"{place} has no day with both a return and a VaR. Check that the right columns are read.")
    if "es" in table and (gaps := table["es"].isna()).any():
        _notice(f"ES is missing on {count(gaps.sum(), 'day')} with a VaR; the scores of ES leave those out.")
        return table.drop(columns="es") if gaps.all() else table
    return table


def _on_return_scale(table: pd.DataFrame, sign: str | None, place: str) -> pd.DataFrame:
    table = table.copy()
    for column, words in (("var", "VaR"), ("es", "ES")):
        if column not in table:
            continue
        advice = "Give --sign return if it is a quantile of the return, or --sign loss if it is a loss."
        if sign == "loss" or (sign is None and is_loss(table[column].to_numpy(), f"{place}: {words}", advice)):
            table[column] *= -1
            if sign is None:
                _notice(f"{words} is positive, so it is read as a loss: a hit is a return below minus VaR.")
    return table


def _check_sizes(table: pd.DataFrame, place: str) -> None:
    """Point out the mistakes that still give numbers."""
    if zeros := int((table["var"] == 0).sum()):
        _notice(f"VaR is exactly 0 on {count(zeros, 'day')}. If that stands for no forecast, leave those cells empty.")
    if len(table) >= 20 and (table["return"] > 0).all():
        _notice(f"Every return in {place} is positive. Check that the column holds returns and not prices or losses.")
    spread, size = float(table["return"].abs().mean()), float(table["var"].abs().mean())
    if len(table) >= 20 and spread and size and not 0.1 < size / spread < 30:
        _notice(f"VaR averages {size:.3g} and the returns {spread:.3g} in size. Check that they are in one unit.")
    if "es" in table and (above := int((table["es"] > table["var"]).sum())):
        _notice(f"ES is a smaller loss than VaR on {count(above, 'day')}. Check that the columns are not swapped.")


def _case(table: pd.DataFrame, level: float) -> Case:
    es = table["es"].to_numpy() if "es" in table else None
    realized, var = table["return"].to_numpy(), table["var"].to_numpy()
    return Case(level=level, dates=table.index.to_numpy(), realized=realized, var=var, es=es)


def summary(scores: pd.DataFrame) -> str:
    """The verdict on what `evaluate` returned, from the tests that the leaderboard shows."""
    level, days, hits = (scores.attrs[key] for key in ("level", "days", "hits"))
    sentence = (
        f"The {percent(level)} VaR has {count(hits, 'hit')} in {count(days, scores.attrs['period'])} "
        f"({hits / days:.2%}), where {level * days:.1f} are expected."
    )
    p_values = {(row.evaluator, row.metric): row.p_value for row in scores.itertuples()}
    for evaluator, metric, title in scores.attrs["tests"]:
        if not np.isnan(p := p_values[evaluator, metric]):
            sentence += (
                f" {capital(title)} {'rejects it at 5%' if p < TEST_SIZE else 'does not reject it'} ({p_words(p)})."
            )
    return sentence
