"""volbench fit: one model on the whole sample."""

from pathlib import Path
from typing import Any

import click

from volbench.cli.data_options import data_options, data_spec
from volbench.cli.options import plugin_option
from volbench.cli.output import emit, output_options, resolve_format
from volbench.cli.targets import replacing, spare_inputs


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-m", "--model", "models", required=True, multiple=True, help="The model, as in dcc or bekk:structure=diagonal."
)
@click.option("--mean", default="constant", show_default=True, help='zero, constant or "var(p)".')
@click.option("--standard-errors/--no-standard-errors", default=True, help="Robust standard errors. On by default.")
@click.option("--tests/--no-tests", default=True, help="Residual and likelihood-ratio tests. On by default.")
@click.option("--lags", type=int, help="Lags of the portmanteau tests. By default 10.")
@click.option(
    "--bootstrap-draws",
    type=int,
    help="The most samples behind each likelihood ratio's p-value. By default up to 199, and 0 for a slow model.",
)
@click.option("--bootstrap-seed", type=int, default=0, show_default=True, help="The seed of those samples.")
@plugin_option
@output_options
@data_options
def command(
    files: tuple[Path, ...],
    models: tuple[str, ...],
    mean: str,
    standard_errors: bool,
    tests: bool,
    lags: int | None,
    bootstrap_draws: int | None,
    bootstrap_seed: int,
    plugins: tuple[Path, ...],
    format: str | None,
    output: Path | None,
    data: dict[str, Any],
) -> None:
    """Fit one model: parameters, standard errors, diagnostics and tomorrow's covariance."""
    from volbench.api.errors import InputError
    from volbench.data import load
    from volbench.inference.fitting import build_model, fit_returns
    from volbench.inference.likelihood_ratio import Bootstrap

    if len(models) > 1:
        raise InputError("fit takes one model. Call it once for each, or compare several with volbench run.")
    format = resolve_format(format, output)
    spare_inputs(output, files)
    bootstrap = Bootstrap(bootstrap_draws, bootstrap_seed)
    model = build_model(models[0], {}, plugins)
    returns = load(data_spec(files, data), Path()).returns
    result = fit_returns(
        returns, model, mean=mean, standard_errors=standard_errors, tests=tests, lags=lags, bootstrap=bootstrap
    )
    if format != "table":
        emit(result.to_frame(), format, output)
    elif output is None:
        click.echo(result.summary())
    else:
        with replacing(output) as path:
            path.write_text(result.summary() + "\n", encoding="utf-8")
