"""The way in: a truth and models to a study."""

import sys
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from volbench.api.errors import InputError, VolbenchError, unknown
from volbench.api.mean import Mean
from volbench.api.model import Model
from volbench.api.plugin_paths import Files, plugin_paths
from volbench.api.wording import count
from volbench.campaign import progress
from volbench.campaign.spec.choices import several
from volbench.data import DataSpec
from volbench.data.dataset import read_dataset
from volbench.data.doubt_policy import refuse
from volbench.host import Registry, installed
from volbench.host.estimators import carried_whole, in_unit
from volbench.inference.fitting import fit_returns
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.result import FitResult
from volbench.store.store import Store, StoreLike, temporary
from volbench.studies.plan import Plan, make_plan
from volbench.studies.result import StudyResult, fit_failures, measure_failures, total_failures
from volbench.studies.runner import Work, execute


def study(
    truth: Any,
    model: Any = None,
    *,
    rivals: Any = (),
    params: Mapping[str, float] | None = None,
    samples: int = 200,
    days: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
    mean: str | Mean | type[Mean] | None = None,
    standard_errors: bool = True,
    tests: bool = True,
    bootstrap_draws: int | None = None,
    measure: Any = None,
    store: StoreLike = None,
    name: str | None = None,
    plugins: Files = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    **data_options: Any,
) -> StudyResult:
    """Draw samples from a known truth, estimate models on each, and report how they do. Print the result.

    truth: a `FitResult`; or data, to which `model` is first fitted; or a function of a NumPy generator that returns
        (days, n) returns, or a tuple of those and their true (days, n, n) covariances.
    model: the model to estimate on each sample, as `fit` takes it. By default a fit's own.
    rivals: further models to estimate.
    params: true values by name. They are set in a fit, as by `with_params`. With a function they are those of `model`.
    samples: how many to draw. Sample i comes from `default_rng([i, seed])`, whatever their number.
    days, burn_in: of a fit's samples, the length and the days dropped before it. By default 1,000 and 500.
    seed: of all the draws.
    mean: "constant", "zero" or "var(p)". By default a fit's own, else "constant".
    standard_errors, tests: False leaves them out, which is quicker. Without the first there is no coverage.
    bootstrap_draws: as for `fit`.
    measure: a function of a `Sample` that returns numbers by name.
    store: where to save, and to find what is done already. With None nothing is left on disk.
    name: the study's name in the store. By default that of the true model or function.
    plugins, jobs, scheduler: as for `backtest`.
    data_options: those of `read_returns`, if `truth` is data.

    Fits that fail are counted, and give a warning. If nothing succeeds, `VolbenchError` is raised.

    >>> import volbench as vb
    >>> fit = vb.fit(vb.testing.simulate_returns(days=400), "dcc", kind="returns")
    >>> result = vb.study(fit, params={"a": 0.05, "b": 0.9}, rivals=["ccc"], samples=3, tests=False, jobs=1)
    >>> float(result.parameters.loc[("dcc", "a"), "truth"]), result.models["failed"].tolist()
    (0.05, [0, 0])
    """
    plan = plan_study(
        truth,
        model,
        rivals,
        mean,
        plugins,
        data_options,
        params={} if params is None else params,
        samples=samples,
        days=days,
        burn_in=burn_in,
        seed=seed,
        standard_errors=standard_errors,
        tests=tests,
        bootstrap_draws=bootstrap_draws,
        measure=measure,
        name=name,
    )
    kept = temporary(recycle=True) if store is None else Store(store)
    with progress.display(["Drawing"]) if sys.stderr and sys.stderr.isatty() else nullcontext() as display:
        work = execute(plan, kept, jobs, scheduler, display)
    result, faults = StudyResult(kept, plan.name), unfinished(plan, work)
    if lines := [*faults, *fit_failures(result), *measure_failures(result)]:
        if not work.done + work.reused or len(total_failures(result)) == len(plan.members):
            raise VolbenchError(*lines)
        warnings.warn(str(VolbenchError(*lines)), RuntimeWarning, stacklevel=2)
    return result


def plan_study(
    truth: Any, model: Any, rivals: Any, mean: Any, plugins: Files, reading: Mapping[str, Any], **options: Any
) -> Plan:
    """Build the models, and fit the first if `truth` is data. `options` are those of `make_plan`."""
    is_data = not (isinstance(truth, FitResult) or callable(truth))
    for key in reading:
        if not is_data or key not in DataSpec.model_fields:
            valid = {*study.__annotations__, *(DataSpec.model_fields if is_data else ())} - {"return", "data_options"}
            raise InputError(unknown("argument", key, valid))
    if is_data and model is None:
        raise InputError("a study of data needs the true model. Name it after the data, or give a fit.")
    files = plugin_paths(plugins)
    registry = Registry(files).announced() if files else installed()
    models = [registry.build(Model, given) for given in ([] if model is None else [model]) + several(rivals)]
    if isinstance(truth, FitResult):
        if not hasattr(truth.model, "name"):
            raise InputError(f'the model {truth.label} has no name. Give the class one, as in name = "mine".')
        if model is None:
            models.insert(0, truth.model)
        mean = registry.build(Mean, mean or truth._estimate.run.backtest.mean_plugin)
        return make_plan(truth._estimate, models, registry, mean=mean, **options)
    mean = registry.build(Mean, mean or "constant")
    if is_data:
        dataset = read_dataset(truth, **reading)
        refuse(dataset.open_doubts())
        models = [in_unit(one, dataset.whole or carried_whole(dataset.returns)) for one in models]
        truth = fit_returns(
            dataset.returns, models[0], mean=mean, standard_errors=False, tests=False, lags=None, bootstrap=Bootstrap()
        )._estimate
    return make_plan(truth, models, registry, mean=mean, **options)


def unfinished(plan: Plan, work: Work) -> list[str]:
    """Why some samples are not done, if so."""
    if not work.faults:
        return []
    number, cause = min(work.faults.items())
    left = count(plan.samples - work.done - work.reused, "sample")
    return [
        f"{left} of the study {plan.name} could not be done. Mend the cause and repeat it. Sample {number}: {cause}"
    ]
