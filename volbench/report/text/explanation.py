"""When and why one model beats another, as tables and in words."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from volbench.api.wording import count, day
from volbench.numerics.predictive_ability import SIZE
from volbench.report.ranking.explanation import Duel
from volbench.report.ranking.gains import outcome
from volbench.report.stored.market import RECENT, VOLATILITY
from volbench.report.tables.cells import Cell, TextTable, number_texts
from volbench.report.text import words
from volbench.report.text.leaderboard import p_cell

_ASSETS, _DAYS = 10, 5
# Beyond this share of the gain, what the other part lost is worth a word.
_OFFSET = 1.1
_SHARES = {
    0.5: "half",
    0.54: "just over half",
    0.6: "three fifths",
    0.67: "two thirds",
    0.75: "three quarters",
    0.8: "four fifths",
}
_SHARES |= {0.9: "nine tenths", 0.97: "nearly all", 1.0: "all"}


def _by_group(duels: Sequence[Duel]) -> Iterator[tuple[list[Duel], str]]:
    """With the words that tell the group from any others."""
    groups = [list(own) for _, own in groupby(duels, lambda duel: duel.ranking.group)]
    for own in groups:
        group = own[0].ranking.group
        yield own, f" on {group.dataset}{' in sample' if group.in_sample else ''}" if len(groups) > 1 else ""


def _pair(duel: Duel, where: str) -> str:
    return f"{duel.model} over {duel.against}{where}"


def _question(duel: Duel) -> str:
    (portfolio, _), ranking = duel.ranking.scope, duel.ranking
    assert ranking.by is not None
    own = portfolio if portfolio in ranking.group.own_weights else portfolio and words.case_words(ranking.scope)
    return ", ".join(filter(None, [ranking.by.header, own]))


def split_tables(duels: Sequence[Duel]) -> Iterator[TextTable]:
    for own, where in _by_group(duels):
        yield from (_split(duel, where) for duel in own if duel.split and len(duel.parts) > 1)


def _split(duel: Duel, where: str) -> TextTable:
    *variances, (_, _, correlations) = duel.parts
    variances.sort(key=lambda part: -abs(part[2]))
    parts = [(f"variance of {asset}", gain) for _, asset, gain in variances]
    if len(parts) > _ASSETS:
        rest = parts[_ASSETS - 1 :]
        parts[_ASSETS - 1 :] = [(f"{len(rest):,} other variances", sum(gain for _, gain in rest))]
    whole = duel.gain.gain
    parts += [("correlations", correlations), ("total", whole)]
    rows = [
        [Cell(name), Cell(text), Cell(f"{gain / whole:z.0%}" if whole else "-")]
        for (name, gain), text in zip(parts, number_texts((gain for _, gain in parts), 3), strict=True)
    ]
    note = "A variance's part is the gain in that asset's own QLIKE. The correlations have the rest."
    title, last = f"Parts of the gain of {_pair(duel, where)}, in QLIKE loss", [len(rows) - 1]
    return TextTable(title, ["part", "gain", "share"], rows, notes=[note], rules=last, totals=last)


def day_tables(duels: Sequence[Duel], most: int | None = _DAYS) -> Iterator[TextTable]:
    """For each group's first ranking, the days that gave most."""
    for (duel, *_), where in _by_group(duels):
        if not duel.gain.gain:
            continue
        days = np.argsort(-np.sign(duel.gain.gain) * duel.gains, kind="stable")[: most or len(duel.main_days)]
        columns = {"gain": duel.gains[days]}
        if duel.split and len(duel.parts) > 1:
            columns |= {
                "variances": duel.split.variances[days],
                "correlations": (duel.gains - duel.split.variances)[days],
            }
        texts = np.reshape(number_texts(np.concatenate([*columns.values()]), 3), (len(columns), -1)).T.tolist()
        rows = [
            [Cell(day(duel.dates[t])), *map(Cell, own), Cell(f"{duel.gains[t] / duel.gains.sum():.1%}")]
            for t, own in zip(days, texts, strict=True)
        ]
        gap = (
            f"gain of {_pair(duel, where)}" if duel.gain.gain > 0 else f"loss of {duel.model} to {duel.against}{where}"
        )
        title = f"The {duel.ranking.group.period}s that gave most of the {gap}, in {_question(duel)}"
        yield TextTable(title, ["date", *columns, "share"], rows)


def when_tables(duels: Sequence[Duel]) -> Iterator[TextTable]:
    for own, where in _by_group(duels):
        pair, period = _pair(own[0], where), own[0].ranking.group.period
        rows = []
        for duel, test in ((duel, duel.fluctuation) for duel in own if duel.fluctuation):
            numbers = f"{test.window:,}", f"{test.path.min():.2f}", f"{test.path.max():.2f}", f"{test.critical:.2f}"
            rows.append([Cell(_question(duel)), *map(Cell, numbers), p_cell(test.p_value)])
        if rows:
            note = f"Giacomini and Rossi's test that there is no gain in any moving window of so many {period}s."
            headers = ["loss", "window", "lowest", "highest", "critical", "p"]
            yield TextTable(f"Fluctuation test of the gain of {pair}", headers, rows, notes=[note])
        rows = [
            [
                *map(Cell, (_question(duel), given, *number_texts([low, high], 3), f"{test.statistic:.2f}")),
                *map(p_cell, (test.p_value, test.slope_p)),
            ]
            for duel in own
            for given, test, _, low, high in duel.conditions
        ]
        if rows:
            note = (
                f"Giacomini and White's test that there is no gain, given what was known before each {period}. Slope p "
                "tests that the gain does not depend on that. Low and high are divided by its median."
            )
            if any(condition.given == VOLATILITY for condition in own[0].conditions):
                note += f" Volatility is that of the last {RECENT} rows."
            headers = ["loss", "given", "gain if low", "if high", "statistic", "p", "slope p"]
            yield TextTable(f"Conditional test of the gain of {pair}", headers, rows, (0, 1), [note])


def duel_sentences(duels: Sequence[Duel]) -> list[str]:
    """For each group, what its first ranking says."""
    return [" ".join(_sentences(own[0], where)) for own, where in _by_group(duels)]


def _sentences(duel: Duel, where: str) -> Iterator[str]:
    ranking, gain = duel.ranking, duel.gain.gain
    assert ranking.by is not None
    loss = ranking.by.title + (f" for {words.subject(ranking)}" if ranking.scope[0] else "")
    if not gain:
        yield f"{duel.model} and {duel.against} have the same {loss}{where}."
        return
    winner, loser = (duel.model, duel.against) if gain > 0 else (duel.against, duel.model)
    size = f"{winner} gains {abs(gain):.3g} a {ranking.group.period} over {loser}{where} in {loss}"
    if duel.gain.gain_low is None:
        yield f"{size}."
    elif outcome(ranking, duel.model, duel.against, duel.gain) == "unclear":
        yield f"{size}, which may be chance."
    else:
        yield f"{size}, which is significant."
    if duel.split and len(duel.parts) > 1:
        yield f"{_source(duel)}, and most of it on {_when(duel)}."
    else:
        yield f"Most of the gain came on {_when(duel)}."
    if duel.unsplit:
        yield duel.unsplit
    yield from _stability(duel)
    for given, test, *_ in duel.conditions:
        if test.slope_p < SIZE:
            way = "higher" if test.slope * gain > 0 else "lower"
            yield f"{winner} gains more when {given} is {way} ({words.p_words(test.slope_p)})."


def _source(duel: Duel) -> str:
    *variances, (_, _, correlations) = ((part, asset, own / duel.gain.gain) for part, asset, own in duel.parts)
    _, asset, largest = max(variances, key=lambda part: part[2])
    share = max(correlations, 1 - correlations)
    source = "correlations" if correlations >= 0.5 else "the variances"
    if correlations < 0.5 and largest > share / 2:
        source += f", mostly that of {asset}"
    fraction = _SHARES[min(_SHARES, key=lambda known: abs(known - share))]
    if share > _OFFSET:
        other = "the variances" if correlations >= 0.5 else "correlations"
        source += f" ({other} lost {(share - 1) * abs(duel.gain.gain):.3g})"
    return f"{words.capital(fraction)} of the gain came from {source}"


def _when(duel: Duel) -> str:
    dates, period = duel.dates[duel.main_days], duel.ranking.group.period
    if len(dates) == 1:
        return f"one {period}, {day(dates[0])}"
    days = count(len(dates), period)
    for pattern in ("%B %Y", "%Y"):
        ((name, number),) = Counter(f"{date:{pattern}}" for date in dates.tolist()).most_common(1)
        if number > len(dates) / 2:
            return f"{days} of {name}" if number == len(dates) else f"{days}, {number:,} of them in {name}"
    return f"{days} from {dates.min().item().year} to {dates.max().item().year}"


def _stability(duel: Duel) -> Iterator[str]:
    if (test := duel.fluctuation) is None or test.p_value > SIZE:
        return
    leads = [
        f"{model} is significantly better from {day(duel.dates[t])} to {day(duel.dates[t + test.window - 1])}"
        for model, t in ((duel.model, int(test.path.argmax())), (duel.against, int(test.path.argmin())))
        if abs(test.path[t]) > test.critical and (test.path[t] > 0) == (model == duel.model)
    ]
    if leads:
        yield f"By the fluctuation test {', and '.join(leads)}."
