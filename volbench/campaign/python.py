"""Campaigns from Python."""

import os
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from types import EllipsisType
from typing import Any, TypeVar

import pandas as pd

from volbench.api.errors import InputError, VolbenchError, unknown
from volbench.api.mean import Mean
from volbench.api.plugin_paths import Files, plugin_paths
from volbench.campaign import progress
from volbench.campaign.forecasts import Forecast
from volbench.campaign.result import Result, plan_of
from volbench.campaign.schedule.issuing import before_forecast, issue
from volbench.campaign.schedule.plan import Plan
from volbench.campaign.schedule.runner import execute
from volbench.campaign.schedule.stored import explaining, stored_plan
from volbench.campaign.schedule.summary import outcome, problems
from volbench.campaign.spec import limits
from volbench.campaign.spec.campaign import Campaign, build, read_campaign
from volbench.campaign.spec.choices import several
from volbench.campaign.spec.evaluation import read_horizons
from volbench.campaign.spec.review import Review
from volbench.campaign.spec.selection import Selection, read_selection
from volbench.campaign.stress.answers import apply_scenarios, stressed_risk
from volbench.campaign.stress.request import Request, Stressed, read_request, read_stressed
from volbench.campaign.trades import Trade, read_trade, try_trade
from volbench.data import DataSpec, from_frame
from volbench.store.file.connection import waiting_at_most
from volbench.store.store import Store, StoreLike, temporary

_Request = TypeVar("_Request")


def backtest(
    data: Any,
    models: Any = None,
    *,
    inputs: Mapping[str, Any] | None = None,
    periods: Mapping[str, Any] | None = None,
    window: int | None = None,
    refit_every: int | None = None,
    scheme: str | None = None,
    mean: str | Mean | type[Mean] | None = None,
    first_forecast: Any = None,
    standard_errors: bool | None = None,
    fit_timeout: float | None = None,
    keep_forecasts: bool | None = None,
    sweep: Mapping[str, Any] | None = None,
    portfolios: Any = None,
    levels: Any = None,
    evaluators: Any = None,
    horizons: Any = None,
    paths: int | None = None,
    holding: str | None = None,
    proxy: str | Mapping[str, str] | None = None,
    approved: str | None = None,
    store: StoreLike = None,
    name: str | None = None,
    plugins: Files = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    restate: bool = False,
    **data_options: Any,
) -> Result:
    """Backtest models on prices or returns. The arguments are the keys of a campaign file, with its defaults.

    data: a frame, a path, a list of paths to join, or a dict of those by name. `data_options` are those of
        `read_returns`, but prices become simple returns unless `returns="log"` is given.
    models, evaluators: each a text such as "bekk:structure=diagonal", a dict as in [[models]], a class or an instance.
        A model may also be a covariance estimator of scikit-learn or skfolio. With no models, a default set is run.
    inputs: second inputs by name, each a frame, a path, or a dict of the keys of [inputs.NAME] whose `path` may be a
        frame, as in {"rc": {"path": frame, "kind": "covariance"}}.
    periods: sub-samples by name, as in {"covid": "2020-02-20:2020-12"}. Reports rank the models in each, and a model
        may read one as an input of 0 and 1.
    window: the returns in each rolling window, or in the first expanding one; by default 1,000.
    refit_every: days between refits; by default 20. In between, the parameters stay fixed.
    scheme: "rolling" (the default), "expanding" or "in-sample".
    mean: a name such as "constant" (the default), "zero", "ar(2)", "var(4)" or "arma(1,1)", or a `Mean`.
    first_forecast: the first date to forecast; by default the day after the first window.
    standard_errors: whether to compute them at every refit.
    fit_timeout: seconds after which a fit, or a call of a plugin's evaluator, is stopped and fails.
    keep_forecasts: with False each day's covariance matrix is scored and not stored, which many assets call for.
    sweep: lists of backtest settings, as in {"window": [500, 1000]}.
    portfolios: by name, weights by asset or a rule: a text such as "min-variance", a class or an instance. Or a
        list of rules. By default equal weights.
    levels: tail probabilities of VaR and ES; by default 0.01 and 0.05. With [], tables and verdict have no VaR.
    horizons, paths: days ahead, by default 1, and the paths simulated for each period of several days.
    holding: over several days, "shares" (the default) trades nothing, and "amounts" restores them each day.
    approved: the label of the model whose figures the desk reports, on the sheet of `forecast`.
    proxy: the input of covariances to score the forecasts against, besides the returns. Or, as a dict such as
        {"NEW": "SP500"}, the key of that name in [data]: the series that stand in before a listing.
    store: where to save. With None nothing is left on disk.
    name: the campaign's name in the store.
    plugins: local plugin files.
    jobs, scheduler: the number of worker processes, or the address of a Dask scheduler.
    strict: raise `VolbenchError` if any run or evaluator fails. Otherwise that gives a warning, unless every run fails.
    restate: take revised values in place of those that the store has of the campaign.

    Results are in the unit of the returns, which is percent if they come from prices. VaR and ES are returns, so a loss
    is negative. A doubt about the data, such as an unadjusted split, raises `InputError` until `accept` names it.

    >>> import volbench as vb
    >>> returns = vb.testing.simulate_returns(days=400)
    >>> result = vb.backtest(returns, ["ewma", "ccc"], window=300, refit_every=50, levels=[0.05], kind="returns")
    >>> result.leaderboard[["model", "level", "days"]]
      model  level  days
    0  ewma   0.05   100
    1   ccc   0.05   100
    """
    if isinstance(proxy, Mapping):
        data_options["proxy"], proxy = proxy, None
    for key in data_options:
        if key not in DataSpec.model_fields or key == "path":
            valid = {*backtest.__annotations__, *DataSpec.model_fields} - {"return", "data_options", "path"}
            raise InputError(unknown("argument", key, valid))
    settings = _given(window=window, refit_every=refit_every, scheme=scheme, mean=mean, sweep=sweep)
    settings |= _given(first_forecast=first_forecast, standard_errors=standard_errors, fit_timeout=fit_timeout)
    settings |= _given(keep_forecasts=keep_forecasts)
    evaluation = _given(levels=levels, evaluators=evaluators, horizons=horizons, paths=paths)
    named = data if isinstance(data, Mapping) else {None: data}
    table = {
        "name": name,
        "data": [_data(source, data_options | _given(name=key)) for key, source in named.items()],
        "inputs": inputs,
        "periods": periods,
        "backtest": settings,
        "models": models,
        "portfolios": _portfolios(portfolios),
        "evaluation": evaluation | _given(holding=holding, proxy=proxy, approved=approved),
    }
    campaign = build(
        table, plugins=plugin_paths(plugins), store=None if store is None else Store(store), restate=restate
    )
    return _finish(campaign, store, jobs, scheduler, strict)


def run(
    campaign_file: str | os.PathLike[str],
    *,
    store: StoreLike | EllipsisType = ...,
    name: str | None = None,
    plugins: Files = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    fit_timeout: float | None = None,
    strict: bool = False,
    accept: Any = (),
    restate: bool = False,
) -> Result:
    """Run a campaign file, as `volbench run` does.

    campaign_file: the path of the TOML file.
    store: by default $VOLBENCH_STORE, else volbench.duckdb. With None nothing is left on disk.
    name, fit_timeout: replace those of the file.
    plugins, jobs, scheduler, strict, restate: as for `backtest`.
    accept: doubts about the data to accept, besides those that the file names.

    >>> import pathlib, tempfile, volbench as vb
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> vb.testing.simulate_returns(days=320).to_csv(folder / "returns.csv")
    >>> lines = ["[data]", "path = 'returns.csv'", "[backtest]", "window = 300", "[[models]]", "name = 'ewma'"]
    >>> _ = (folder / "study.toml").write_text("\\n".join(lines))
    >>> vb.run(folder / "study.toml", store=None)
    <Result of campaign 'study': 1 of 1 runs complete>
    """
    kept = Store() if isinstance(store, EllipsisType) else None if store is None else Store(store)
    campaign = read_campaign(Path(campaign_file), plugin_paths(plugins), name, fit_timeout, (), kept, accept, restate)
    return _finish(campaign, kept, jobs, scheduler, strict)


def forecast(
    campaign: str | os.PathLike[str] | Result | None = None,
    *,
    horizons: Any = None,
    store: str | os.PathLike[str] | Store | None = None,
    plugins: Files = (),
    jobs: int | None = None,
    strict: bool = False,
    accept: Any = (),
    restate: bool = False,
    as_of: Any = None,
    model: Any = None,
    portfolio: Any = None,
    level: Any = None,
    wait: float | None = None,
    stressed: str | tuple[Any, Any] | None = None,
) -> Forecast:
    """Issue VaR and ES for the days after the data, and keep them, as `volbench forecast` does.

    campaign: a campaign file, which is first brought up to date; the name of a stored campaign, by default the one
        that ran last; or what `backtest` or `run` returned, which has its own store.
    horizons: by default the campaign's. One day is always among them.
    store: by default $VOLBENCH_STORE, else volbench.duckdb.
    plugins, jobs, accept, restate: as for `run`.
    as_of: the day on which the data must end.
    model, portfolio, level: issue only these. Each is one or a list.
    stressed: also find stressed VaR and ES, on a period such as "2008-04:2009-03" or one of the campaign's by name,
        or with "auto" on the 250 days that are worst for today's positions.
    wait: the most seconds to wait each time that another program holds the store. By default there is no limit.
    strict: raise `VolbenchError` for all that `--strict` fails on. Otherwise a run that fails gives a warning.

    >>> import volbench as vb
    >>> result = vb.backtest(vb.testing.simulate_returns(days=320), ["ewma"], window=300, kind="returns")
    >>> forecast = vb.forecast(result)
    >>> forecast.outlook["level"].tolist(), forecast.covariance("ewma").shape
    ([0.01, 0.05], (3, 3))
    """
    wanted, given = None if horizons is None else read_horizons(horizons), (store, plugins, jobs, accept, restate)

    def read(own: Campaign) -> tuple[Selection, Stressed | None]:
        selection = read_selection(own, model, portfolio, level)
        return selection, None if stressed is None else read_stressed(own, selection, stressed, wanted or own.horizons)

    with waiting_at_most(wait):
        plan, kept, review, errors, (selection, period) = _ready(campaign, *given, as_of, strict, read)
        issued = issue(plan, kept, review, wanted or plan.campaign.horizons, selection, jobs)
        if not issued.outlooks:
            raise VolbenchError("no run gave a forecast.", *errors, *issued.errors)
        if period:
            issued.stressed = stressed_risk(issued, kept, period)
        if lines := ([] if selection.models else errors) + issued.errors:
            if strict:
                raise VolbenchError(*lines)
            warnings.warn(str(VolbenchError(*lines)), RuntimeWarning, stacklevel=2)
        return Forecast(kept, issued)


def what_if(
    campaign: str | os.PathLike[str] | Result | None,
    trade: Mapping[str, float],
    *,
    model: Any = None,
    portfolio: Any = None,
    level: Any = None,
    horizons: Any = 1,
    store: str | os.PathLike[str] | Store | None = None,
    plugins: Files = (),
    accept: Any = (),
) -> pd.DataFrame:
    """VaR and ES before and after a trade, and with the best hedge in each of its assets. Nothing is issued.

    For each model, portfolio, horizon and level there are rows whose `case` is "before", "after" and "best hedge". The
    best hedge is the `amount` of that `asset` which, in place of the trade, leaves the least variance over one day.
    `var_change` and `es_change` are the differences from before, and so are positive if the risk falls.

    campaign, store, plugins, accept: as for `forecast`.
    trade: by asset, what is added to today's positions: money for a book, and a weight for any other portfolio.
    model: one label or a list. By default the approved model, or without one all.
    portfolio: one name or a list. By default the books, or without any all.
    level: one or a list. By default the campaign's.
    horizons: in days. One day is always among them.

    >>> import volbench as vb
    >>> result = vb.backtest(vb.testing.simulate_returns(days=320), ["ewma"], window=300, kind="returns")
    >>> vb.what_if(result, {"A": -0.2}, level=0.01)["case"].tolist()
    ['before', 'after', 'best hedge']
    """

    def read(own: Campaign) -> tuple[Trade, Selection]:
        selection = read_selection(own, model, portfolio, level)
        return read_trade(trade, own, selection), selection

    wanted = read_horizons(horizons)
    return try_trade(*_question(campaign, store, plugins, accept, read), wanted)


def stress(
    campaign: str | os.PathLike[str] | Result | None = None,
    *,
    period: Any = None,
    shock: Mapping[str, float] | None = None,
    worst: int | None = None,
    days: int = 10,
    systemic: Any = None,
    level: Any = 0.05,
    model: Any = None,
    portfolio: Any = None,
    store: str | os.PathLike[str] | Store | None = None,
    plugins: Files = (),
    accept: Any = (),
) -> pd.DataFrame:
    """What today's positions would gain or lose in each scenario, by asset, as `volbench stress` gives it.

    The rows are those that it saves in the view `stress`. `vb.report.plot_stress` draws them.

    campaign, store, plugins, accept: as for `forecast`.
    period: past days, as "2008-09-15:2008-10-10", "2008", a tuple of two dates or the name of one of the campaign's
        periods; or a list of such.
    shock: by asset, a move in percent, or in its own unit for a series in differences. The other assets move by their
        conditional means.
    worst, days: how many of the worst periods in the data to find, and their length.
    systemic, level: an asset or a list, and a tail probability: CoVaR and MES given that it is at or below its VaR.
    model: one label or a list. By default the approved model, or without one all.
    portfolio: one name or a list. By default all.

    >>> import volbench as vb
    >>> result = vb.backtest(vb.testing.simulate_returns(days=320), ["ewma"], window=300, kind="returns")
    >>> vb.stress(result, systemic="A")["scenario"].unique().tolist()
    ['MES 5% given A', 'CoVaR 5% given A', 'standalone CoVaR 5% given A']
    """

    def read(own: Campaign) -> tuple[Request, Selection]:
        selection = read_selection(own, model, portfolio)
        return read_request(own, selection, period, shock, worst, days, systemic, level), selection

    return apply_scenarios(*_question(campaign, store, plugins, accept, read))


def _question(
    campaign: str | os.PathLike[str] | Result | None,
    store: StoreLike,
    plugins: Files,
    accept: Any,
    read: Callable[[Campaign], tuple[_Request, Selection]],
) -> tuple[Plan, Store, _Request, Selection]:
    """As `_ready`, for what issues no forecast."""
    plan, kept, _, errors, (request, selection) = _ready(
        campaign, store, plugins, None, accept, False, None, False, read
    )
    if errors and not (selection.models or plan.campaign.approved):
        warnings.warn(str(VolbenchError(*errors)), RuntimeWarning, stacklevel=3)
    return plan, kept, request, selection


def _ready(
    campaign: str | os.PathLike[str] | Result | None,
    store: StoreLike,
    plugins: Files,
    jobs: int | None,
    accept: Any,
    restate: bool,
    as_of: Any,
    strict: bool,
    read: Callable[[Campaign], _Request],
) -> tuple[Plan, Store, Review, list[str], _Request]:
    """A campaign that is up to date and in no doubt, and the errors of the models that it had to leave out.

    read: checks what is asked of the campaign, before anything is stored.
    """
    kept, errors = Store(store), list[str]()
    if isinstance(campaign, os.PathLike) or (isinstance(campaign, str) and campaign.lower().endswith(".toml")):
        spec = read_campaign(Path(campaign), plugin_paths(plugins), store=kept, accept=accept, restate=restate)
        read(spec)
        spec = replace(spec, review=before_forecast(spec, as_of=as_of, strict=strict))
        campaign = _finish(spec, kept, jobs, None, strict)
    elif restate:
        raise InputError("restate takes new values from the files. Give the campaign file.")
    if isinstance(campaign, Result) and (plan := plan_of(campaign)):
        kept = campaign.store
    else:
        kept, name = (campaign.store, campaign.campaign) if isinstance(campaign, Result) else (kept, campaign)
        plan, errors = stored_plan(kept, name, plugin_paths(plugins))
    with explaining(errors):
        request = read(plan.campaign)
    return plan, kept, before_forecast(plan.campaign, accept, as_of, strict), errors, request


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _data(source: Any, options: dict[str, Any]) -> Any:
    paths = source if isinstance(source, list | tuple) else [source]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return {"path": paths, **options}
    return from_frame(source, "simple", **options)


def _portfolios(given: Any) -> dict[Any, Any] | list[Any]:
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return {name: rule.to_dict() if hasattr(rule, "to_dict") else rule for name, rule in given.items()}
    limits.check("portfolios", limits.length(given))
    return several(given)


def _finish(campaign: Campaign, given: StoreLike, jobs: int | None, scheduler: str | None, strict: bool) -> Result:
    campaign.review.refuse(forecast=False)
    store = temporary(recycle=True) if given is None else Store(given)
    with progress.display() if sys.stderr and sys.stderr.isatty() else nullcontext() as display:
        summary = execute(campaign, store, jobs=jobs, scheduler=scheduler, progress=display)
    if summary.problems:
        failure = VolbenchError(outcome(summary), *problems(summary))
        if strict or summary.failed == summary.runs:
            raise failure
        warnings.warn(str(failure), RuntimeWarning, stacklevel=3)
    return Result(store, summary, shared=given is not None)
