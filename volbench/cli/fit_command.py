"""volbench fit: models on the whole sample."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from volbench.api.errors import InputError
from volbench.cli.data_options import data_options, data_spec, split_names
from volbench.cli.options import MEAN_HELP, UserPath, figure_options, input_option, period_option, plugin_option
from volbench.cli.output import output_options, resolve_format


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=UserPath())
@click.option(
    "-m",
    "--model",
    "models",
    required=True,
    multiple=True,
    help="A model, as in dcc or bekk:structure=diagonal. Repeatable.",
)
@input_option
@period_option
@click.option("--pair", "pairs", metavar="A,B", multiple=True, help="Fit these two series by themselves. Repeatable.")
@click.option("--mean", default="constant", show_default=True, help=MEAN_HELP)
@click.option("--standard-errors/--no-standard-errors", default=True, help="Robust standard errors. On by default.")
@click.option("--tests/--no-tests", default=True, help="Residual and likelihood-ratio tests. On by default.")
@click.option("--lags", type=int, help="Lags of the portmanteau tests. By default 10 more than the mean has.")
@click.option(
    "--bootstrap-draws",
    type=int,
    help="The most samples behind each likelihood ratio's p-value, up to 9,999. By default up to 199, and 0 for a "
    "slow model.",
)
@click.option("--bootstrap-seed", type=int, default=0, show_default=True, help="The bootstrap's seed.")
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    metavar="N",
    help="Processes that share a bootstrap's samples. The p-values stay the same.",
)
@click.option(
    "--wald", metavar="TEXT", multiple=True, help='A Wald test of restrictions, as in "a + b = 1". Repeatable.'
)
@click.option(
    "--hold",
    metavar="NAME=VALUE",
    multiple=True,
    help="A likelihood ratio against the model with this parameter held. Repeat it to hold several at once.",
)
@click.option(
    "--spillovers", is_flag=True, help="Test each direction of spillover, in full BEKK. Each costs a bootstrap."
)
@click.option("--hedge", is_flag=True, help="Compare each pair's hedges with a constant one, and summarise them.")
@click.option("--hedge-from", metavar="DATE", help="Where hedges go out of sample. By default at the last third.")
@click.option("--impulse", metavar="DATE", help="Volatility impulse responses to the shock of this day.")
@click.option(
    "--impulse-shock",
    metavar="ASSET=SIZE",
    multiple=True,
    help="A chosen shock instead, in standard deviations. Repeatable.",
)
@click.option("--impulse-steps", type=int, metavar="N", help="How many periods the responses run.  [default: 100]")
@figure_options
@plugin_option
@output_options
@data_options
def command(
    files: tuple[Path, ...],
    models: tuple[str, ...],
    inputs: dict[str, Any] | None,
    periods: dict[str, Any],
    pairs: tuple[str, ...],
    mean: str,
    standard_errors: bool,
    tests: bool,
    lags: int | None,
    bootstrap_draws: int | None,
    bootstrap_seed: int,
    jobs: int,
    plugins: tuple[Path, ...],
    format: str | None,
    output: Path | None,
    data: dict[str, Any],
    **wanted: Any,
) -> None:
    """Fit models to the whole sample: parameters, standard errors, diagnostics and tomorrow's covariance.

    Several models, pairs or periods are set side by side.
    """
    from volbench.api.mean import Mean
    from volbench.api.model import Model
    from volbench.api.plugin import default_label, input_names
    from volbench.cli.fit_output import Extras, write
    from volbench.data import load
    from volbench.data.doubt_policy import refuse
    from volbench.engine.fitting.validation import make_run
    from volbench.engine.settings import Backtest
    from volbench.host.estimators import in_unit
    from volbench.inference.fitting import fit_returns, registry_of
    from volbench.inference.hypotheses.bootstrap import Bootstrap
    from volbench.inference.inputs import FitInputs

    format = resolve_format(format, output)
    registry = registry_of(plugins)
    bootstrap = Bootstrap(bootstrap_draws, bootstrap_seed, jobs, registry=registry)
    built = [registry.build(Model, model, unnamed=True) for model in models]
    built_mean = registry.build(Mean, mean)
    backtest, planned = Backtest(scheme="in-sample", mean=built_mean), []
    for pair in _pairs(pairs, data):
        dataset = load(data_spec(files, data | ({"columns": pair} if pair else {})), Path())
        refuse(dataset.open_doubts())
        whole = FitInputs.read(inputs, dataset, [*built, built_mean], registry).with_periods(periods)
        own = [in_unit(registry.for_inputs(model, whole.history.named_inputs), dataset.whole) for model in built]
        read = {name for plugin in (*own, built_mean) for name in input_names(plugin)}
        for sample in [whole.during(name) for name in periods if name not in read] or [whole]:
            keys = {"pair": "/".join(dataset.assets) if pair else "", "period": sample.period}
            planned += [(model, sample, {key: name for key, name in keys.items() if name}) for model in own]
    for model, sample, keys in planned[1:]:  # What would stop a later fit is refused before the first is made.
        with _naming(keys):
            make_run(sample.history, model, backtest, default_label(model))
    samples = [sample.dataset.returns[backtest.lags :] for _, sample, _ in planned[:: len(built)]]
    extras, fits = Extras.read(built, samples, **wanted), []
    for model, sample, keys in planned:
        with _naming(keys):
            result = fit_returns(
                sample.dataset.returns,
                model,
                mean=built_mean,
                standard_errors=standard_errors,
                tests=tests,
                lags=lags,
                bootstrap=bootstrap,
                inputs=sample,
            )
        fits.append((result, keys))
    write(fits, extras, format, output)


def _pairs(texts: tuple[str, ...], data: dict[str, Any]) -> list[list[str] | None]:
    """The columns of each pair, or None for the data as the other flags choose them."""
    if texts and "columns" in data:
        raise InputError("--pair and --columns both choose the series. Leave one out.")
    pairs = [split_names([text]) for text in dict.fromkeys(texts)]
    if wrong := [text for text in texts if len(split_names([text])) != 2]:
        raise InputError(f"--pair {wrong[0]}: give two series, as in WTI,CAD.")
    return [*pairs] or [None]


@contextmanager
def _naming(keys: dict[str, str]) -> Iterator[None]:
    """Say which pair and period a mistake is about."""
    try:
        yield
    except InputError as error:
        error.args = ("".join(f"{key} {name}: " for key, name in keys.items()) + error.args[0], *error.args[1:])
        raise
