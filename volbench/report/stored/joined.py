"""Several campaigns as one, where their data agree."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from volbench.api.errors import InputError
from volbench.api.metric import OBJECTIVE
from volbench.api.wording import count, day, listing
from volbench.report.stored.campaign_row import CampaignRow
from volbench.report.stored.conditions import among, between
from volbench.report.stored.redefined import Redefined
from volbench.report.stored.series import agreement, is_ragged, read_returns
from volbench.store.file.connection import literal
from volbench.store.records import terms
from volbench.store.store import Store

_ONE_CAMPAIGN = "Run the models in one campaign, which repeats no fit."
_SEVERAL_DATASETS = (
    "To rank models over several datasets, give one campaign a [[data]] table for each, which repeats no fit."
)
_OF_LEVELS = ("risk", "losses", "horizon_risk", "horizon_losses", "outlook", "contributions")
_OF_RUNS = ("screen", "horizon_runs")
_OF_PORTFOLIOS = ("performance", "ledger", "weights")


class Origin(NamedTuple):
    """A run's names in its own campaign."""

    campaign: str
    dataset: str
    model: str


class Joined(NamedTuple):
    """The views of `store` show one campaign, which `row` describes. `origins` are by dataset and label there."""

    row: CampaignRow
    store: Store
    origins: dict[tuple[str, str], Origin]
    left_out: list[str]


@dataclass(eq=False)
class _Data:
    """One campaign's dataset, with the days that all its runs forecast."""

    row: CampaignRow
    name: str
    dataset_id: str
    assets: list[str]
    start: datetime
    first: datetime
    last: datetime
    terms: terms.Terms


def join(store: Store, rows: Sequence[CampaignRow], horizon: int) -> Joined:
    datasets = _match(store, rows, horizon)
    origins, left_out = _label(store, datasets), list[str]()
    levels = _common("Level", [{f"{level:g}": level for level in row.levels} for row in rows], left_out)
    portfolios = _portfolios(store, datasets, left_out)
    evaluators = _common("Evaluator", list(map(_evaluators, rows)), left_out)
    name = "+".join(row.campaign for row in rows)
    views = _views(name, datasets, origins, list(levels.values()), portfolios if levels else [], evaluators)
    horizons = [row.settings["evaluation"].get("horizons", [1]) for row in rows]
    settings = {
        "portfolios": {name: rule for name, rule in rows[0].settings["portfolios"].items() if name in portfolios},
        "periods": _common("Period", [row.settings.get("periods", {}) for row in rows], left_out, in_all=False),
        "evaluation": {
            "levels": list(levels.values()) if all(row.has_var for row in rows) else [],
            "evaluators": [entry for entries, _ in evaluators.values() for entry in entries],
            "horizons": [days for days in horizons[0] if all(days in own for own in horizons)],
        },
    }
    merged = rows[0]._replace(
        campaign=name,
        status="unfinished" if any(row.status == "unfinished" for row in rows) else rows[0].status,
        executed_at=max(row.executed_at for row in rows),
        levels=list(levels.values()),
        settings=settings,
        source="\n\n".join(f"# {row.campaign}\n{row.text}" for row in rows),
        inputs=json.dumps({"data": {key: own[0].row.data(own[0].name) for key, own in datasets.items()}}),
    )
    return Joined(merged, Redefined(store, views), origins, left_out)


def _datasets(store: Store, row: CampaignRow) -> list[_Data]:
    found = store.rows(
        f"""SELECT r.dataset, dataset_id, assets, d.first_date, max(r.first_date), min(r.last_date)
        FROM campaign_runs r JOIN datasets d USING (dataset_id) WHERE campaign = {literal(row.campaign)}
        GROUP BY ALL ORDER BY min(position)"""
    )
    own = terms.read(store, row.campaign, [row.executed_at])
    return [_Data(row, *data, own[row.executed_at, data[1]]) for data in found]  # type: ignore[call-arg]


def _match(store: Store, rows: Sequence[CampaignRow], horizon: int) -> dict[str, list[_Data]]:
    """By the name that it has first, each dataset in every campaign that has it. They are known by their returns."""
    found = {data.name: [data] for data in _datasets(store, rows[0])}
    for row in rows[1:]:
        reasons, apart = list[str](), []
        for data in (own := _datasets(store, row)):
            free = {name: others for name, others in found.items() if others[-1].row is not row}
            faults = {}
            for name in sorted(free, key=lambda name: name != data.name):
                faults[name] = next(filter(None, (_disagreement(store, o, data, horizon) for o in free[name])), None)
                if faults[name] is None:
                    found[name].append(data)
                    break
            else:
                if data.name in found:
                    raise _refusal(rows, faults.get(data.name) or f"the name {data.name} stands for other data.")
                reasons += filter(None, faults.values())
                apart.append(data)
        if len(apart) == len(own):
            raise _refusal(rows, reasons[0])
        found |= {data.name: [data] for data in apart}
    return found


def _refusal(rows: Sequence[CampaignRow], reason: str) -> InputError:
    return InputError(f"the campaigns {listing(row.campaign for row in rows)} cannot be ranked together: {reason}")


def _disagreement(store: Store, one: _Data, other: _Data, horizon: int) -> str | None:
    """Why their losses cannot be compared, and the way out."""
    a, b, first, last = one.row.campaign, other.row.campaign, max(one.first, other.first), min(one.last, other.last)
    if sorted(one.assets) != sorted(other.assets):
        return f"{a} has the assets {listing(one.assets)}, and {b} has {listing(other.assets)}. {_SEVERAL_DATASETS}"
    if first > last:
        spans = (f"{data.row.campaign} from {day(data.first)} to {day(data.last)}" for data in (one, other))
        return f"they forecast no day in common, {' and '.join(spans)}. {_SEVERAL_DATASETS}"
    if one.dataset_id != other.dataset_id:
        dates, same = agreement(*(read_returns(store, data.dataset_id, one.assets) for data in (one, other)))
        if len(differing := dates[~same & (dates >= np.datetime64(first)) & (dates <= np.datetime64(last))]):
            return (
                f"the returns of {a} and {b} differ on {count(len(differing), 'day')}, the first {day(differing[0])}. "
                "Run them on the same file with the same [data], which repeats only the fits that this changes."
            )
    same_assets_in = (one.dataset_id, one.terms.schedules) == (other.dataset_id, other.terms.schedules)
    if not same_assets_in and any(is_ragged(store, data.dataset_id) for data in (one, other)):
        return f"the data is ragged, and under the windows of {a} and {b} other assets are scored. {_ONE_CAMPAIGN}"
    held = {data.row.settings["evaluation"].get("holding") for data in (one, other)}
    if horizon != 1 and (one.start != other.start or len(held) > 1):
        return f"at this horizon {a} and {b} score other periods, or hold otherwise in them. {_ONE_CAMPAIGN}"
    return None


def _label(store: Store, datasets: dict[str, list[_Data]]) -> dict[tuple[str, str], Origin]:
    """A run that campaigns share under one label enters once. A label of several runs gets its campaign's name."""
    runs: dict[tuple[str, str], dict[str, tuple[tuple[bool, datetime], Origin]]] = defaultdict(dict)
    for name, data in ((name, data) for name, own in datasets.items() for data in own):
        query = f"""SELECT model, run_id, status = 'complete', last_date FROM campaign_runs
            WHERE campaign = {literal(data.row.campaign)} AND dataset = {literal(data.name)} ORDER BY position"""
        for model, run_id, complete, last in store.rows(query):
            if run_id not in (own := runs[name, model]) or (complete, last) > own[run_id][0]:
                own[run_id] = (complete, last), Origin(data.row.campaign, data.name, model)
    clashing = {model for (_, model), own in runs.items() if len(own) > 1}
    found: dict[tuple[str, str], Origin] = {}
    for (name, model), own in runs.items():
        for _, origin in own.values():
            label = f"{origin.campaign}/{model}" if model in clashing else model
            if found.setdefault((name, label), origin) != origin:
                raise InputError(f"two runs would be called {label}. Give one of them another label.")
    return found


def _common(kind: str, tables: Sequence[dict[str, Any]], left_out: list[str], in_all: bool = True) -> dict[str, Any]:
    """The entries on which the campaigns agree. Unless `in_all`, a campaign may lack one."""
    found, every = {}, {name: entry for table in tables for name, entry in table.items()}
    for name, entry in every.items():
        if all(table.get(name, None if in_all else entry) == entry for table in tables):
            found[name] = entry
    if lost := [name for name in every if name not in found]:
        left_out.append(f"{kind}s that are not the same in all the campaigns are left out: {listing(lost)}.")
    return found


def _evaluators(row: CampaignRow) -> dict[str, tuple[list[Any], Any]]:
    """By plugin, its entries in [evaluation], and the digests of the inputs that they read."""
    inputs = [row.data(name).get("inputs", {}) for name in json.loads(row.inputs or "{}").get("data", {})]
    entries = defaultdict(list)
    for entry in row.settings["evaluation"]["evaluators"]:
        entries[entry["name"] if isinstance(entry, dict) else entry.partition(":")[0]].append(entry)

    def digests(own: list[Any]) -> list[str]:
        options = [value for entry in own if isinstance(entry, dict) for value in entry.values()]
        return [record["digest"] for read in inputs for name, record in read.items() if name in options]

    return {name: (own, digests(own)) for name, own in entries.items()}


def _portfolios(store: Store, datasets: dict[str, list[_Data]], left_out: list[str]) -> list[str]:
    """Those with the same rule and weights in every campaign. A book must also have had the same results."""
    names = dict.fromkeys(name for own in datasets.values() for data in own for name in data.terms.portfolios)
    books = {name for (name,) in store.rows("SELECT DISTINCT portfolio FROM portfolios WHERE money")}

    def same(name: str, own: list[_Data]) -> bool:
        if any(data.terms.portfolios.get(name) != own[0].terms.portfolios.get(name) for data in own):
            return False
        if name not in books:
            return True
        rows = " OR ".join(f"campaign = {literal(d.row.campaign)} AND dataset = {literal(d.name)}" for d in own)
        return not store.rows(
            f"""SELECT 1 FROM risk WHERE ({rows}) AND portfolio = {literal(name)}
                AND {between(max(data.first for data in own), min(data.last for data in own))}
            GROUP BY date HAVING count(DISTINCT campaign) < {len(own)}
                OR max(realized) - min(realized) > 1e-3 * max(abs(var)) LIMIT 1"""
        )

    kept = {name: True for name in names if all(same(name, own) for own in datasets.values())}
    return list(_common("Portfolio", [dict.fromkeys(names, True), kept], left_out))


def _views(
    name: str,
    datasets: dict[str, list[_Data]],
    origins: dict[tuple[str, str], Origin],
    levels: Sequence[float],
    portfolios: Sequence[str],
    evaluators: Iterable[str],
) -> dict[str, str]:
    """Scores across runs are left out, since the field is another."""
    runs = ", ".join(
        f"({', '.join(map(literal, (*origin, *new)))}, {place})" for place, (new, origin) in enumerate(origins.items())
    )
    data = ", ".join(
        f"({', '.join(map(literal, (own[0].row.campaign, own[0].name, new)))})" for new, own in datasets.items()
    )
    campaigns = among(
        {origin.campaign for origin in origins.values()} | {own[0].row.campaign for own in datasets.values()}
    )
    renamed = f"{literal(name)} AS campaign, _dataset AS dataset"

    def of_runs(view: str, *conditions: str, more: str = "") -> str:
        return f"""SELECT v.* REPLACE ({renamed}, _label AS model{more})
            FROM main.{view} v JOIN _origins USING (campaign, dataset, model)
            WHERE {" AND ".join([f"v.campaign {campaigns}", *conditions])}"""

    def of_data(view: str, condition: str) -> str:
        return (
            f"SELECT v.* REPLACE ({renamed}) FROM main.{view} v JOIN _data USING (campaign, dataset) WHERE {condition}"
        )

    held = f"portfolio {among(portfolios)}" if portfolios else "false"
    case = f"(portfolio IS NULL OR {held} AND level {among(map(repr, levels or [0.0]))})"
    judged = f"(split_part(evaluator, ':', 1) {among([*evaluators, ''])} OR metric = '{OBJECTIVE}')"
    return {
        "_origins": f"FROM (VALUES {runs}) t(campaign, dataset, model, _dataset, _label, _place)",
        "_data": f"FROM (VALUES {data}) t(campaign, dataset, _dataset)",
        "campaign_runs": of_runs("campaign_runs", more=", _place AS position"),
        **{view: of_runs(view) for view in _OF_RUNS},
        **{view: of_runs(view, case) for view in _OF_LEVELS},
        **{view: of_runs(view, held) for view in _OF_PORTFOLIOS},
        **{view: of_runs(view, case, judged, "NOT across") for view in ("scores", "horizon_scores")},
        "shared_scores": "FROM main.shared_scores LIMIT 0",
        "portfolio_scores": of_runs("portfolio_scores", held, judged, "versus IS NULL"),
        "portfolios": of_data("portfolios", held),
        "data_events": of_data("data_events", "true"),
    }
