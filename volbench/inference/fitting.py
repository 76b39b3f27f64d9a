"""The way in: data and a model's name to a fit."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from volbench.api.date_ranges import read_periods
from volbench.api.errors import InputError
from volbench.api.mean import Mean
from volbench.api.model import Model
from volbench.api.plugin import default_label
from volbench.api.plugin_paths import Files, plugin_paths
from volbench.data import DataSpec
from volbench.data.dataset import read_dataset
from volbench.data.doubt_policy import refuse
from volbench.engine.fitting.refit import fit_sample
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.settings import Backtest
from volbench.host import Registry, installed
from volbench.host.estimators import carried_whole, in_unit
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.inputs import FitInputs, refuse_gaps
from volbench.inference.result import FitResult

DEFAULT_LAGS = 10


def fit(
    data: Any,
    model: str | Model | type[Model],
    *,
    mean: str | Mean | type[Mean] = "constant",
    inputs: Mapping[str, Any] | None = None,
    periods: Mapping[str, Any] | None = None,
    kind: Literal["prices", "returns"] | None = None,
    unit: Literal["percent", "decimal"] | None = None,
    accept: str | Sequence[str] = (),
    standard_errors: bool = True,
    tests: bool = True,
    lags: int | None = None,
    bootstrap_draws: int | None = None,
    bootstrap_seed: int = 0,
    jobs: int = 1,
    plugins: Files = (),
    **options: Any,
) -> FitResult:
    """Fit one model to all of `data`, a frame or file of prices or returns. Print the result for a summary.

    model: a name such as "dcc" or "bekk:structure=diagonal", or a `Model`.
    options: further keywords, which are the model's options.
    mean: a name such as "constant", "zero", "ar(2)", "var(4)" or "arma(1,1)", or a `Mean`.
    inputs: second inputs by name, as for `backtest`.
    periods: by name, as for `backtest`. The model and the mean may read each as an input of 0 and 1.
    kind: what `data` holds. By default it is inferred, and then announced.
    unit: that of the returns, given or made from prices. An estimator of scikit-learn needs it to see decimals.
    accept: doubts about the data to accept, as "jump" or "jump:AIG:2008-09-15". Any other raises `DoubtError`.
    standard_errors, tests: False leaves them out. Either way they are computed only when first read.
    lags: of the portmanteau tests. By default 10 more than the mean has.
    bootstrap_draws: the most samples behind each likelihood ratio's p-value, up to 9,999; 0 gives none. By default up
        to 199, and none for a model that is slow to fit.
    bootstrap_seed: of those samples.
    jobs: how many processes share those samples. The p-values are the same for any number.
    plugins: local plugin files.

    >>> import volbench as vb
    >>> result = vb.fit(vb.testing.simulate_returns(days=400), "dcc", margins="gjr", kind="returns")
    >>> result.n_obs, result.forecast.shape
    (400, (3, 3))
    """
    registry = registry_of(plugin_paths(plugins))
    bootstrap = Bootstrap(bootstrap_draws, bootstrap_seed, jobs, registry=registry)
    try:
        built = registry.build(Model, model, options, unnamed=True)
    except InputError as error:
        if misplaced := [key for key in options if key in DataSpec.model_fields and repr(key) in str(error)]:
            raise InputError(
                f"{error} To apply {misplaced[0]} to the data, call volbench.read_returns first."
            ) from None
        raise
    mean = registry.build(Mean, mean)
    stated: dict[str, Any] = {key: value for key, value in (("kind", kind), ("unit", unit)) if value}
    dataset = read_dataset(data, accept=accept, **stated)
    refuse(dataset.open_doubts())
    returns, second = dataset.returns, FitInputs.read(inputs, dataset, [built, mean], registry)
    second = second.with_periods(read_periods(periods))
    built = in_unit(registry.for_inputs(built, second.history.named_inputs), dataset.whole or carried_whole(returns))
    return fit_returns(
        returns,
        built,
        mean=mean,
        standard_errors=standard_errors,
        tests=tests,
        lags=lags,
        bootstrap=bootstrap,
        inputs=second,
    )


def fit_returns(
    returns: pd.DataFrame,
    model: Model,
    *,
    mean: str | Mean | type[Mean],
    standard_errors: bool,
    tests: bool,
    lags: int | None,
    bootstrap: Bootstrap,
    inputs: FitInputs | None = None,
) -> FitResult:
    """`fit`, for returns that the reader has checked."""
    refuse_gaps(returns)
    backtest = Backtest(scheme="in-sample", mean=mean, standard_errors=standard_errors)
    most = len(returns) - backtest.lags - 1
    if lags is not None and not (isinstance(lags, Integral) and backtest.lags < lags <= most):
        raise InputError(
            f"lags = {lags!r}: with {len(returns)} returns and mean {backtest.mean} the portmanteau tests take a "
            f"whole number from {backtest.lags + 1} to {most}."
        )
    run = make_run(inputs.history if inputs else History.from_frame(returns), model, backtest, default_label(model))
    estimate = fit_sample(run, loud=True)
    if estimate.status == "not-converged":
        estimate.warn(f"the fit did not converge. {estimate.fit.message} {estimate.law.message}".strip())
    return FitResult(estimate, returns, (lags or backtest.lags + DEFAULT_LAGS) if tests else None, bootstrap, inputs)


def registry_of(files: Collection[str | Path]) -> Registry:
    """The installed plugins, and those in these local files."""
    return Registry(files).announced() if files else installed()
