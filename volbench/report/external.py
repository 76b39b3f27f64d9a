"""Scores a VaR series that was made elsewhere."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from volbench.api.errors import InputError
from volbench.api.evaluator import Case, Evaluator
from volbench.api.options import Options
from volbench.api.wording import count, day
from volbench.data import read_table
from volbench.engine.fitting.validation import check_levels
from volbench.engine.imported import plausibility
from volbench.engine.imported.risk_series import Sign, as_quantiles
from volbench.engine.scoring.score import score_forecasts
from volbench.host import Registry
from volbench.report.ranking.coverage import TEST_SIZE
from volbench.report.stored.scores import Scores
from volbench.report.text.words import capital, p_words, percent

_notice = logging.getLogger("volbench").warning
_SIGN_ADVICE = "Give --sign return if it is a quantile of the return, or --sign loss if it is a loss."


class _Adjustments(Options):
    scale: float | None = Field(gt=0)
    shift: int | None = Field(ge=-250, le=250)


def evaluate(
    source: "str | Path | pd.DataFrame",
    level: float,
    *,
    return_column: str = "return",
    var_column: str = "var",
    es_column: str | None = None,
    sign: Literal["return", "loss"] | None = None,
    scale: float | None = None,
    shift: int | None = None,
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
    scale: what to multiply VaR and ES by, to reach the unit of the returns. If it is left out, a series that seems to
        be in another unit is refused.
    shift: each VaR is for this many rows after its date. If it is left out, one that seems misdated is refused.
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
    given = _Adjustments(scale=scale, shift=shift)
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
    table = _checked(table, level, sign, given, place)

    whole = _case(table.drop(columns="es", errors="ignore"), level)
    with_es = _case(table.dropna(), level) if "es" in table else whole
    rows, errors, tests = [], [], {}
    for name, evaluator in chosen.items():
        case = with_es if "es" in evaluator.needs or len(with_es.var) == len(whole.var) else whole
        scored = score_forecasts(case.dates, {name: evaluator}, [case])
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


def _checked(table: pd.DataFrame, level: float, sign: Sign | None, given: _Adjustments, place: str) -> pd.DataFrame:
    """The days to score, each with its own VaR and ES as returns. Refuses mistakes that would still give numbers."""
    risks = table.drop(columns="return").shift(given.shift or 0)
    table = _complete_days(table[["return"]].join(risks), place)
    dates, returns = table.index.to_numpy(), table["return"].to_numpy()
    stated = plausibility.Stated(given.scale, given.shift, _spelt, lambda text: _notice(capital(text)), _SIGN_ADVICE)
    try:
        if len(table) >= 20 and (returns > 0).all() and sign != "return":
            raise InputError(
                "every return is positive. Give returns and not prices or losses, or if these are returns, give VaR "
                "as their quantile, with --sign return."
            )
        columns = [name for name in ("var", "es") if name in table]
        scaled = (given.scale or 1) * table[columns].to_numpy()
        table[columns] = as_quantiles(scaled, slice(None), returns, dates, level, stated, sign)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return table


def _spelt(key: str, value: float) -> str:
    return f"{key} = {value:g} (--{key} {value:g})"


def _complete_days(table: pd.DataFrame, place: str) -> pd.DataFrame:
    if (infinite := np.isinf(table["return"])).any():
        raise InputError(f"{place} has an infinite return on {day(infinite.idxmax())}. Leave it empty to skip the day.")
    total = len(table)
    lacking = {
        "no VaR": table["var"].isna(),
        "no return": table["return"].isna() & table["var"].notna(),
        "a VaR and a return of 0, as if nothing was held": (table["var"] == 0) & (table["return"] == 0),
    }
    for words, gaps in lacking.items():
        if gaps.any():
            _notice(
                f"Left out {gaps.sum():,} of {count(total, 'day')} with {words}, the first on {day(gaps.idxmax())}."
            )
    table = table[~np.any(list(lacking.values()), axis=0)].copy()
    if table.empty:
        raise InputError(f"{place} has no day with both a return and a VaR. Check that the right columns are read.")
    if "es" in table and (gaps := table["es"].isna()).any():
        _notice(f"ES is missing on {count(gaps.sum(), 'day')} with a VaR; the scores of ES leave those out.")
        return table.drop(columns="es") if gaps.all() else table
    return table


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
