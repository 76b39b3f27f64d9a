"""What a reader must know beside the tables."""

from volbench.api.wording import count
from volbench.report.ranking.boards import Board
from volbench.report.results import Results
from volbench.report.stored.groups import Group
from volbench.report.stored.scores import COVARIANCE
from volbench.report.text.data_notes import SUMMED_LOGS
from volbench.report.text.words import listed, percent

_FEW_HITS = 10


def group_notes(boards: list[Board]) -> list[str]:
    """What holds for all the tables of a group."""
    group = boards[0].ranking.group
    days, notes = f"{group.period}s", []
    if group.in_sample:
        notes.append(f"In sample: these forecasts have seen the {days} they are for, which flatters the larger models.")
    if group.log and group.portfolios:
        notes.append(SUMMED_LOGS)
    if outside := [model for model, run in group.runs.items() if run.outside]:
        notes.append(f"Made elsewhere, and not checked for look-ahead: the forecasts of {listed(outside)}.")
    if group.assets_in:
        fewest, most = group.assets_in
        had = f"{most:,}" if fewest == most else f"from {fewest:,} to {most:,}"
        notes.append(f"The data is ragged: each refit had {had} of the {count(len(group.assets), 'asset')}.")
    if group.performance == {} and not all(run.var_only for run in group.runs.values()):
        notes.append(
            "An older volbench stored these runs, without the portfolios' returns after costs and their turnover. Run "
            "the campaign again to have them."
        )
    if group.staggered:
        shared = count(group.days, group.period)
        differ = "start" if len({run.last_date for run in group.runs.values()}) == 1 else "end"
        notes.append(f"The runs {differ} on different dates. Losses, hits and tests cover the {shared} that all share.")
    for book, held in group.books.items():
        if held < group.days:
            notes.append(f"Portfolio {book} is scored on the {count(held, group.period)} on which it was held.")
    notes += filter(None, [lacking_note(group)])
    means = list(dict.fromkeys(run.mean for run in group.runs.values()))
    loss = boards[0].ranking.by if boards[0].ranking.scope == COVARIANCE else None
    if loss and len(means) > 1:
        notes.append(f"The runs differ in their means ({listed(means)}), so {loss.title} judges the mean too.")
    level = min((level for board in boards for level in board.levels), default=1)
    if group.portfolios and level < 1 and (expected := level * group.days) < _FEW_HITS - 1e-9:
        notes.append(
            f"Only {expected:.3g} hits are expected at {percent(level)}. The tests are rough with so few, and "
            "passing one says little."
        )
    return notes


def lacking_note(group: Group) -> str:
    if not group.lacking:
        return ""
    return (
        f"Scores of {listed(group.lacking)} are left out where they cover other {group.period}s. To score these again, "
        "name the evaluator's file with --plugin; one that needs the law or the matrices takes a new run."
    )


def cautions(results: Results, most: int = 5) -> list[str]:
    """What the tables leave out: runs that failed, did not finish or were not screened, and evaluators that failed."""
    several = len({run.dataset for run in results.runs}) > 1
    failed = [run for run in results.runs if run.status == "failed"]
    notes = [
        f"{run.model}{f' on {run.dataset}' if several else ''} failed and is left out: "
        + (run.message or "").removeprefix(f"{run.model}: ")
        for run in failed[:most]
    ]
    if len(failed) > most:
        notes.append(f"{count(len(failed) - most, 'more run')} failed; the view campaign_runs says why.")
    waiting = sum(run.status not in ("complete", "failed") for run in results.runs)
    if waiting or results.status == "unfinished":
        state = f"{waiting} of {count(len(results.runs), 'run')} left out" if waiting else "it may lack comparisons"
        notes.append(f"The campaign has not finished: {state}. Run it again to go on from where it stopped.")
    if any(run.status == "complete" and run.collapsed is None for run in results.runs):
        notes.append(
            "An older volbench stored these runs, without screening them for forecasts that collapsed or exploded. "
            "Run the campaign again before you act on the verdict."
        )
    return (
        notes
        + results.left_out[:most]
        + results.outside[:most]
        + [f"The {note}" for note in list(dict.fromkeys(results.errors))[:most]]
    )
