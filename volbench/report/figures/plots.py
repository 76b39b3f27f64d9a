"""The report's figures from Python. Each function returns a matplotlib Figure, with every point drawn.

`campaign` is by default the one that ran last, and `dataset` is needed only if it has several. `models` are labels,
by default the best six. Runs in sample are drawn if `models` names them or there are no others.
"""

from collections.abc import Sequence

from matplotlib.figure import Figure

from volbench.api.errors import InputError, unknown
from volbench.report.figures import drawing
from volbench.report.figures.drawing import MOST, Subject
from volbench.report.ranking.boards import choose_cases, make_boards, overall_order, rankings_of
from volbench.report.results import Results, StoreLike

Names = Sequence[str] | None


def plot_var(
    store: StoreLike = None,
    campaign: str | None = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    portfolio: str | None = None,
    level: float | None = None,
) -> Figure:
    """Returns against VaR with the hits marked: by default of the first portfolio at the lowest level."""
    subject = _subject(store, campaign, dataset, models)
    portfolios, levels = choose_cases(subject.results, subject.group, portfolio, level)
    return drawing.var(subject, (portfolios[0], min(levels)))


def plot_volatilities(
    store: StoreLike = None,
    campaign: str | None = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    assets: Names = None,
) -> Figure:
    """Forecast volatilities: by default of the first six assets."""
    subject = _subject(store, campaign, dataset, models)
    return drawing.volatilities(subject, subject.group.assets[:MOST] if assets is None else _names(assets))


def plot_correlations(
    store: StoreLike = None,
    campaign: str | None = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    pairs: Sequence[tuple[str, str]] | None = None,
) -> Figure:
    """Forecast correlations: by default every pair of up to four assets, else their average and a map."""
    return drawing.correlations(_subject(store, campaign, dataset, models), pairs)


def plot_loss_differences(
    store: StoreLike = None,
    campaign: str | None = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    by: str | None = None,
    portfolio: str | None = None,
    level: float | None = None,
) -> Figure:
    """Each model's cumulative loss less the best model's, with a panel for each ranking of `volbench compare`."""
    subject = _subject(store, campaign, dataset, models)
    rankings = rankings_of(make_boards(subject.results, subject.group, by, portfolio, level))
    if not rankings:
        raise InputError("the campaign scored no consistent loss. Add tick or qlike to its evaluators.")
    return drawing.loss_differences(subject, rankings)


def plot_parameters(
    store: StoreLike = None, campaign: str | None = None, *, dataset: str | None = None, models: Names = None
) -> Figure:
    """Each parameter across the refits, dated by the last day of the window."""
    subject = _subject(store, campaign, dataset, models)
    if not (paths := drawing.parameter_paths(subject)):
        raise InputError(f"{', '.join(subject.models)}: no parameter is estimated. Name other models.")
    return drawing.parameters(subject, paths, whole=True)


def plot_transmission(
    store: StoreLike = None, campaign: str | None = None, *, dataset: str | None = None, model: str | None = None
) -> Figure:
    """How each structural shock moves each asset, and its share of the variance: by default in the best such model."""
    subject = _subject(store, campaign, dataset, None if model is None else [model])
    structural = drawing.structural_models(subject.results, subject.group)
    order = overall_order(make_boards(subject.results, subject.group)) if model is None else [model]
    if not (found := [label for label in order if label in structural]):
        what = "the campaign has no structural model" if model is None else f"{model} is no structural model"
        raise InputError(f"{what}, so there is no transmission to draw.")
    return drawing.transmission(subject, found[0])


def _names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _subject(store: StoreLike, campaign: str | None, dataset: str | None, models: Names) -> Subject:
    results = Results(store, campaign, dataset)
    if not results.groups:
        raise InputError(f"no run of {results.campaign!r} has finished, so there is nothing to draw.")
    if len(datasets := {group.dataset for group in results.groups}) > 1:
        raise InputError(
            f"{results.campaign!r} has several datasets. Set dataset to one of: {', '.join(sorted(datasets))}."
        )
    if not models:
        group = results.groups[0]
        return Subject(results, group, overall_order(make_boards(results, group))[:MOST])
    labels, known = _names(models), [model for group in results.groups for model in group.runs]
    for model in labels:
        if model not in known:
            raise InputError(unknown("model", model, known))
    for group in results.groups:
        if all(model in group.runs for model in labels):
            return Subject(results, group, labels)
    raise InputError("some of these models ran in sample and others out of sample. Draw the two kinds apart.")
