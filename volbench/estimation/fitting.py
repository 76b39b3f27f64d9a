"""The way in: data and a model's name to a fit."""

import logging
from collections.abc import Iterable, Mapping
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from volbench.api.errors import InputError
from volbench.api.model import Model
from volbench.data import DataSpec, read_returns
from volbench.engine.records import Sample
from volbench.engine.settings import Backtest
from volbench.engine.validation import make_job
from volbench.estimation.estimate import Estimate
from volbench.estimation.likelihood_ratio import Bootstrap
from volbench.estimation.result import FitResult
from volbench.host import Registry, default_label, parse_spec

_DEFAULT_LAGS = 10


def fit(
    data: Any,
    model: str | Model | type[Model],
    *,
    mean: str = "constant",
    kind: Literal["prices", "returns"] | None = None,
    standard_errors: bool = True,
    tests: bool = True,
    lags: int | None = None,
    bootstrap_draws: int | None = None,
    bootstrap_seed: int = 0,
    plugins: Iterable[str | Path] | str | Path = (),
    **options: Any,
) -> FitResult:
    """Fit one model to all of `data`, a frame or file of prices or returns. Print the result for a summary.

    model: a name such as "dcc" or "bekk:structure=diagonal", or a `Model`. Further keywords are its options.
    mean: "constant", "zero" or "var(p)".
    kind: what `data` holds. By default it is inferred, and then announced.
    standard_errors, tests: False leaves them out. Either way they are computed only when first read.
    lags: of the portmanteau tests. By default 10 more than the mean has.
    bootstrap_draws: the most samples behind each likelihood ratio's p-value; 0 gives none. By default up to 199, and
        none for a model that is slow to fit.
    bootstrap_seed: of those samples.
    plugins: local plugin files.
    """
    try:
        built = build_model(model, options, [plugins] if isinstance(plugins, str | Path) else list(plugins))
    except InputError as error:
        if misplaced := [key for key in options if key in DataSpec.model_fields and repr(key) in str(error)]:
            raise InputError(
                f"{error} To apply {misplaced[0]} to the data, call volbench.read_returns first."
            ) from None
        raise
    returns = read_returns(data, **({"kind": kind} if kind else {}))
    bootstrap = Bootstrap(bootstrap_draws, bootstrap_seed)
    return fit_returns(
        returns, built, mean=mean, standard_errors=standard_errors, tests=tests, lags=lags, bootstrap=bootstrap
    )


def fit_returns(
    returns: pd.DataFrame,
    model: Model,
    *,
    mean: str,
    standard_errors: bool,
    tests: bool,
    lags: int | None,
    bootstrap: Bootstrap,
) -> FitResult:
    """`fit`, for returns that the reader has checked."""
    backtest = Backtest(scheme="in-sample", mean=mean, standard_errors=standard_errors)
    most = len(returns) - backtest.lags - 1
    if lags is not None and not (isinstance(lags, Integral) and backtest.lags < lags <= most):
        raise InputError(
            f"lags = {lags!r}: with {len(returns)} returns and mean {backtest.mean} the portmanteau tests take a "
            f"whole number from {backtest.lags + 1} to {most}."
        )
    label = default_label(getattr(model, "name", type(model).__name__), model)
    estimate = Estimate(make_job(Sample.from_frame(returns), model, backtest, label))
    if estimate.fit.status == "not-converged":
        estimate.warn(f"the fit did not converge. {estimate.fit.message}".strip())
    for note in estimate.notes:
        estimate.warn(note)
    return FitResult(estimate, returns, (lags or backtest.lags + _DEFAULT_LAGS) if tests else None, bootstrap)


def build_model(model: Any, options: Mapping[str, Any], files: Iterable[str | Path]) -> Model:
    """The model that a name, a class or an instance stands for, with `options` added."""
    if isinstance(model, Model):
        given = {key: getattr(model, key) for key in type(model).model_fields if key in model.model_fields_set}
        return type(model).parse(given | dict(options), f"model {type(model).__name__}") if options else model
    if isinstance(model, type) and issubclass(model, Model):
        return model.parse(options, f"model {model.__name__}")
    if not isinstance(model, str):
        raise InputError(f'the model is a {type(model).__name__}. Give one name, such as "dcc", or a volbench.Model.')
    name, written = parse_spec(model)
    if twice := sorted(written.keys() & options.keys()):
        raise InputError(f"{twice[0]} is given both in {model!r} and as a keyword. Keep one.")
    if not files and name not in _installed().models:
        _installed.cache_clear()  # It may have been installed since.
    registry = _announced(Registry(files)) if files else _installed()
    return registry.model(name, written | dict(options))


@cache
def _installed() -> Registry:
    """Searching the installed packages takes longer than a small fit, so it is done once."""
    return _announced(Registry())


def _announced(registry: Registry) -> Registry:
    for problem in registry.problems:
        logging.getLogger("volbench").warning(problem)
    return registry
