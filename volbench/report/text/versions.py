"""The versions of a model, as tables and in words."""

from collections.abc import Iterator, Sequence

from volbench.api.wording import count, day
from volbench.report.ranking.gains import is_clear
from volbench.report.ranking.versions import Standing, VersionRanking, by_model
from volbench.report.stored.versions import changes
from volbench.report.tables.cells import Cell, TextTable, number_texts, p_text
from volbench.report.text import words
from volbench.report.text.leaderboard import loss_texts

NO_VERSIONS = (
    "No model has an earlier version. A model gets one when the campaign is run again after a change to its options, "
    "its code, the settings or the data."
)


def version_tables(rankings: Sequence[VersionRanking], top: int | None) -> Iterator[TextTable]:
    """For each model what changed, and then its rankings. `top` keeps the newest versions."""
    several = len({ranking.like.group.dataset for ranking in rankings}) > 1
    for own in by_model(rankings):
        name = _name(own[0], several)
        yield _changes(own[0], name, top)
        yield from (_ranking(ranking, name, top) for ranking in own)


def _name(ranking: VersionRanking, several: bool) -> str:
    return f"{ranking.model} on {ranking.like.group.dataset}" if several else ranking.model


def _version_cell(own: Standing) -> Cell:
    text = f"{own.version.version}{' (current)' if own.version.current else ''}"
    if first := own.version.condemned_from:
        return Cell(text, "condemned", f"a forecast collapsed or exploded on {day(first)}")
    return Cell(text)


def _changes(ranking: VersionRanking, name: str, top: int | None) -> TextTable:
    rows, standings = [], ranking.standings
    for before, own in zip([None, *standings], standings, strict=False):
        detail = changes(before.version, own.version) if before else ""
        texts = f"{own.version.first_run_at:%Y-%m-%d %H:%M}", own.version.changed or "", detail
        rows.append([_version_cell(own), *map(Cell, texts)])
    shown = rows[-(top or len(rows)) :]
    notes = [f"{count(len(rows) - len(shown), 'older version')} not shown."] if len(shown) < len(rows) else []
    return TextTable(f"Versions of {name}", ["version", "first run, UTC", "changed", ""], shown, range(4), notes)


def _outcome(ranking: VersionRanking, own: Standing) -> str:
    if own.gain is None or own.gain.gain_low is None:
        return "same" if own.gain and not own.gain.gain else ""
    return (
        ("better" if own.gain.gain > 0 else "worse")
        if is_clear(ranking.like, own.gain, len(ranking.dates))
        else "unclear"
    )


def _ranking(ranking: VersionRanking, name: str, top: int | None) -> TextTable:
    like, shown = ranking.like, ranking.standings[-(top or len(ranking.standings)) :]
    assert like.by is not None
    ranked = [(own, own.place) for own in shown if own.place]
    gains = number_texts((number for own, _ in ranked for number in own.gain or [None] * 3), 3)
    rows = [
        [
            _version_cell(own),
            Cell(str(place.rank)),
            Cell(loss),
            Cell(p_text(place.mcs_p), "kept" if place.in_set else ""),
            *map(Cell, [*gains[3 * i : 3 * i + 3], p_text(own.p_value), _outcome(ranking, own)]),
        ]
        for i, ((own, place), loss) in enumerate(zip(ranked, loss_texts([p for _, p in ranked]), strict=True))
    ]
    notes = []
    if len(dates := ranking.dates):
        notes.append(
            f"Over {count(len(dates), f'shared {like.group.period}')} ({day(dates[0])} to {day(dates[-1])}). The gain "
            f"is over {ranking.rival or 'the version before'}, with its {words.percent(like.confidence)} interval."
        )
    if ranking.differing:
        notes.append(f"Left out, since their returns were revised: {count(ranking.differing, like.group.period)}.")
    reasons: dict[str, list[str]] = {}
    for own in (own for own in shown if own.note):
        reasons.setdefault(own.note or "", []).append(own.version.name)
    notes += [f"Not ranked is {words.listed(names)}: {reason}." for reason, names in reasons.items()]
    headers = ["version", "rank", like.by.header, "MCS p", "gain", "from", "to", "p", ""]
    return TextTable(f"{name} by {like.by.title}, for {words.subject(like)}", headers, rows, notes=notes)


def version_sentences(rankings: Sequence[VersionRanking]) -> list[str]:
    """For each model, what its first ranking says."""
    several = len({ranking.like.group.dataset for ranking in rankings}) > 1
    return [_sentence(own[0], _name(own[0], several)) for own in by_model(rankings)] or [NO_VERSIONS]


def _sentence(ranking: VersionRanking, name: str) -> str:
    assert ranking.like.by is not None
    ranked = [own for own in ranking.standings if own.place]
    if len(ranked) < 2:
        return f"{name} has no two versions that can be ranked."
    verbs = {"better": "helped", "worse": "hurt", "same": "changed nothing", "unclear": "made no clear difference"}
    if rival := ranking.rival:
        verbs = {"better": f"beat {rival}", "worse": f"lost to {rival}", "unclear": f"cannot be told from {rival}"}
    edits: dict[str, list[str]] = {verb: [] for verb in verbs.values()}
    for own in ranked:
        if verb := verbs.get(_outcome(ranking, own)):
            edits[verb].append(own.version.name + (f" ({own.version.changed})" if not rival else ""))
    said = "; ".join(f"{words.listed(names)} {verb}" for verb, names in edits.items() if names)
    best = min(ranked, key=lambda own: (own.place and own.place.rank, not own.version.current)).version
    lowest = (
        f"The lowest is that of {best.name}, {'the current one' if best.current else 'which is not the current one'}."
    )
    return f"{name}, by {ranking.like.by.title}: {said or 'there are too few days for a test'}. {lowest}"
