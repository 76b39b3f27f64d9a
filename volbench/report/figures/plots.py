"""The report's figures from Python. Each function returns a matplotlib Figure, with every point drawn."""

from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

from volbench.api.errors import InputError, unknown
from volbench.report.figures import calibration, matrices, parameters, portfolios, risk
from volbench.report.figures.fluctuation import fluctuation
from volbench.report.figures.subject import MOST, Subject
from volbench.report.history import require_duels
from volbench.report.ledgers import no_ledgers, read_performance
from volbench.report.ranking.boards import (
    check_name,
    choose_cases,
    make_boards,
    overall_order,
    rankings_of,
    require_var,
)
from volbench.report.results import Results
from volbench.report.stored.campaign_row import Campaigns
from volbench.report.stored.scores import COVARIANCE
from volbench.store.store import StoreLike

Names = Sequence[str] | None


def plot_var(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    portfolio: str | None = None,
    level: float | None = None,
) -> Figure:
    """A portfolio's returns against each model's VaR, with the hits marked.

    store: a path or a `Store`; by default $VOLBENCH_STORE, else volbench.duckdb.
    campaign: its name, by default the one that ran last; or a list of several, whose data must agree.
    dataset: needed only if the campaign has several.
    models: labels; by default the best six. Runs in sample are drawn if they are named or there are no others.
    portfolio, level: by default the first portfolio and the lowest level.

    >>> import volbench as vb
    >>> returns, settings = vb.testing.simulate_returns(days=200), {"window": 100, "kind": "returns", "jobs": 1}
    >>> store = vb.backtest(returns, ["ewma"], **settings).store
    >>> vb.report.plot_var(store, level=0.05).axes[0].get_title("left")
    'ewma: ... hits, 5.0 expected'
    """
    subject = _subject(store, campaign, dataset, models)
    portfolios, levels = choose_cases(subject.results, subject.group, portfolio, level)
    require_var(subject.results)
    return risk.var(subject, (portfolios[0], min(levels)))


def plot_pit(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    portfolio: str | None = None,
) -> Figure:
    """The calibration of each model's whole distribution of a portfolio's return, on the days that the runs share.

    The probability integral transform (PIT) is the forecast probability of a return as low as the one that came. One
    panel has its histogram, which should be flat. The other shows the tails: dots below the band on the left, or above
    it on the right, are returns that the law found too unlikely.

    store, campaign, dataset, models: as in `plot_var`.
    portfolio: by default the first.

    >>> import volbench as vb
    >>> returns, settings = vb.testing.simulate_returns(days=200), {"window": 100, "kind": "returns", "jobs": 1}
    >>> store = vb.backtest(returns, ["ewma"], **settings).store
    >>> vb.report.plot_pit(store).axes[0].get_title("left")
    'ewma: density of the PIT, p=...'
    """
    subject = _subject(store, campaign, dataset, models)
    names, levels = choose_cases(subject.results, subject.group, portfolio, None)
    case = next(iter(names), None), min(levels or subject.results.row.levels)
    if not (names and (found := calibration.transforms(subject, case))):
        raise InputError(
            "none of these runs has a portfolio's whole distribution. A VaR made elsewhere has none; if an older "
            "volbench stored the runs, run the campaign again."
        )
    return calibration.pit(subject, case, found)


def plot_volatilities(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    assets: Names = None,
) -> Figure:
    """Forecast standard deviations, in the unit of the returns. Needs a campaign that kept its forecasts.

    store, campaign, dataset, models: as in `plot_var`.
    assets: their names, for a panel each; by default the first six.

    >>> import volbench as vb
    >>> returns, settings = vb.testing.simulate_returns(days=200), {"window": 100, "kind": "returns", "jobs": 1}
    >>> store = vb.backtest(returns, ["ewma"], **settings).store
    >>> len(vb.report.plot_volatilities(store, assets=returns.columns[:2]).axes)
    2
    """
    subject = _subject(store, campaign, dataset, models)
    return matrices.volatilities(subject, None if assets is None else _names("assets", assets))


def plot_correlations(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    pairs: Sequence[tuple[str, str]] | None = None,
) -> Figure:
    """Forecast correlations. Needs a campaign that kept its forecasts.

    store, campaign, dataset, models: as in `plot_var`.
    pairs: of assets' names, for a panel each. By default every pair of up to four assets, else their average and a map.

    >>> import volbench as vb
    >>> returns, settings = vb.testing.simulate_returns(days=200), {"window": 100, "kind": "returns", "jobs": 1}
    >>> store = vb.backtest(returns, ["ewma"], **settings).store
    >>> len(vb.report.plot_correlations(store, pairs=[returns.columns[:2]]).axes)
    1
    """
    return matrices.correlations(_subject(store, campaign, dataset, models), pairs)


def plot_loss_differences(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    by: str | None = None,
    portfolio: str | None = None,
    level: float | None = None,
) -> Figure:
    """Each model's cumulative loss less the best model's, with a panel for each ranking of `volbench compare`.

    store, campaign, dataset, models: as in `plot_var`.
    by: the loss; by default each ranking's own.
    portfolio, level: keep the rankings of one of each.

    >>> import volbench as vb
    >>> returns, settings = vb.testing.simulate_returns(days=200), {"window": 100, "kind": "returns", "jobs": 1}
    >>> store = vb.backtest(returns, ["ewma", "sample"], **settings).store
    >>> [axes.get_title("left") for axes in vb.report.plot_loss_differences(store, by="qlike").axes]
    ['QLIKE loss']
    """
    subject = _subject(store, campaign, dataset, models)
    rankings = rankings_of(make_boards(subject.results, subject.group, by, portfolio, level))
    if not rankings:
        raise InputError("the campaign scored no consistent loss. Add tick or qlike to its evaluators.")
    return risk.loss_differences(subject, rankings)


def plot_fluctuation(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    dataset: str | None = None,
    model: str | None = None,
    against: str | None = None,
    by: str | None = None,
    portfolio: str | None = None,
    level: float | None = None,
) -> Figure:
    """Giacomini and Rossi's fluctuation test: a model's gain over a rival in a moving window, with its critical values.

    Above the upper line the model is significantly better in the window that ends there, and below the lower its rival.

    store, campaign, dataset: as in `plot_var`.
    model, against: the labels of the model and of its rival. One may be left out, and is then the best of the others.
    by, portfolio, level: as in `plot_loss_differences`.

    >>> import volbench as vb
    >>> returns, settings = vb.testing.simulate_returns(days=200), {"window": 100, "kind": "returns", "jobs": 1}
    >>> store = vb.backtest(returns, ["ewma", "sample"], **settings).store
    >>> vb.report.plot_fluctuation(store, against="sample", by="qlike").axes[0].get_title("left")
    'QLIKE loss, p=...'
    """
    subject = _subject(store, campaign, dataset, [name for name in (model, against) if name is not None])
    boards = make_boards(subject.results, subject.group, by, portfolio, level)
    found = require_duels(subject.results, [boards], model, against, None)
    if not (tested := [duel for duel in found if duel.fluctuation]):
        raise InputError("the two models have the same losses, or share too few days for the test. Name others.")
    return fluctuation(subject, tested)


def plot_parameters(
    store: StoreLike = None, campaign: Campaigns = None, *, dataset: str | None = None, models: Names = None
) -> Figure:
    """Each parameter across the refits, dated by the last day of the window.

    store, campaign, dataset, models: as in `plot_var`.

    >>> import volbench as vb
    >>> returns, settings = vb.testing.simulate_returns(days=200), {"window": 100, "kind": "returns", "jobs": 1}
    >>> store = vb.backtest(returns, ["sample:shocks=t"], **settings).store
    >>> vb.report.plot_parameters(store).axes[0].get_title("left")
    'nu'
    """
    subject = _subject(store, campaign, dataset, models)
    if not (paths := parameters.paths(subject)):
        raise InputError(f"{', '.join(subject.models)}: no parameter is estimated. Name other models.")
    return parameters.parameters(subject, paths, whole=True)


def plot_transmission(
    store: StoreLike = None, campaign: Campaigns = None, *, dataset: str | None = None, model: str | None = None
) -> Figure:
    """How each structural shock moves each asset, and its share of the variance. Needs the forecasts to be kept.

    store, campaign, dataset: as in `plot_var`.
    model: its label; by default the best structural model.

    >>> import volbench as vb
    >>> returns, settings = vb.testing.simulate_returns(days=200), {"window": 100, "kind": "returns", "jobs": 1}
    >>> model = "structural-bekk:structure=scalar,decomposition=cholesky"
    >>> store = vb.backtest(returns, [model], refit_every=100, **settings).store
    >>> len(vb.report.plot_transmission(store).axes)
    6
    """
    subject = _subject(store, campaign, dataset, None if model is None else [model])
    if model is not None or not any(run.keep_forecasts for run in subject.group.runs.values()):
        matrices.with_matrices(subject)
    structural = matrices.structural_models(subject.results, subject.group)
    order = overall_order(make_boards(subject.results, subject.group)) if model is None else [model]
    if not (found := [label for label in order if label in structural]):
        what = "the campaign has no structural model" if model is None else f"{model} is no structural model"
        raise InputError(f"{what}, so there is no transmission to draw.")
    return matrices.transmission(subject, found[0])


def plot_weights(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    portfolio: str | None = None,
    assets: Names = None,
) -> Figure:
    """A portfolio's weights under each model, as shares of wealth; a book's are money.

    Up to eight assets have a line each. Of more, the seven largest positions and the sum of the others are stacked,
    long ones above zero and short ones below, beside the number of positions.

    store, campaign, dataset, models: as in `plot_var`.
    portfolio: by default the first whose weights follow the forecasts.
    assets: their names, for a line each.

    >>> import volbench as vb
    >>> returns, settings = vb.testing.simulate_returns(days=200), {"window": 100, "kind": "returns", "jobs": 1}
    >>> store = vb.backtest(returns, ["ewma"], portfolios=["equal", "min-variance"], **settings).store
    >>> vb.report.plot_weights(store).axes[0].get_title("left")
    'Weights of min-variance: ewma'
    """
    subject = _subject(store, campaign, dataset, models).within(COVARIANCE)
    names, _ = choose_cases(subject.results, subject.group, portfolio, None)
    if not names:
        raise InputError("the campaign has no portfolio, so there are no weights to draw. Run it with one.")
    chosen = min(names, key=lambda name: name not in subject.group.own_weights)
    return portfolios.weights(subject, chosen, None if assets is None else _names("assets", assets))


def plot_net_returns(
    store: StoreLike = None,
    campaign: Campaigns = None,
    *,
    dataset: str | None = None,
    models: Names = None,
    portfolio: str | None = None,
) -> Figure:
    """The return after costs since the first day that the runs share, beside that of equal weights.

    It is compounded and in percent. A book's, and that of data whose unit is unknown, is summed.

    store, campaign, dataset, models: as in `plot_var`.
    portfolio: by default each has a panel.

    >>> import volbench as vb
    >>> returns, settings = vb.testing.simulate_returns(days=200), {"window": 100, "kind": "returns", "jobs": 1}
    >>> store = vb.backtest(returns, ["ewma"], portfolios=["equal", "min-variance"], **settings).store
    >>> [text.get_text() for text in vb.report.plot_net_returns(store).legends[0].get_texts()]
    ['ewma', 'Portfolio equal']
    """
    subject = _subject(store, campaign, dataset, models)
    names, _ = choose_cases(subject.results, subject.group, portfolio, None)
    subject.group.performance = read_performance(subject.results, subject.group, None)
    if not any(name in subject.group.performance for name in names):
        raise InputError(no_ledgers(subject.results))
    return portfolios.net_returns(subject, names)


def _names(argument: str, names: object) -> list[str]:
    given = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not all(isinstance(name, str) for name in given):
        raise InputError(f"{argument} is {names!r}. Give a name, or a list of names.")
    return list(dict.fromkeys(map(str, given)))


def _subject(store: StoreLike, campaign: Campaigns, dataset: str | None, models: Names) -> Subject:
    check_name("dataset", dataset)
    results = Results(store, campaign, dataset)
    if not results.groups:
        raise InputError(f"no run of {results.campaign!r} has finished, so there is nothing to draw.")
    if len(datasets := {group.dataset for group in results.groups}) > 1:
        raise InputError(
            f"{results.campaign!r} has several datasets. Set dataset to one of: {', '.join(sorted(datasets))}."
        )
    if models is None or not _names("models", models):
        group = results.groups[0]
        return Subject(results, group, overall_order(make_boards(results, group))[:MOST])
    labels, known = _names("models", models), [model for group in results.groups for model in group.runs]
    for model in labels:
        if model not in known:
            raise InputError(unknown("model", model, known))
    for group in results.groups:
        if all(model in group.runs for model in labels):
            return Subject(results, group, labels)
    raise InputError("some of these models ran in sample and others out of sample. Draw the two kinds apart.")
