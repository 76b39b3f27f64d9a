"""volbench connectedness: Diebold and Yilmaz's table, its bands and its rolling measures."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbench.api.errors import InputError
from volbench.cli.data_options import data_options
from volbench.cli.options import UserPath, figure_options, figure_suffix, plugin_option
from volbench.cli.output import PAPER, emit, emit_paper, output_options, resolve_format

if TYPE_CHECKING:
    import pandas as pd


def _lags(_context: click.Context, _option: click.Parameter, text: str) -> int | str:
    if text not in ("aic", "bic") and not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"--lags {text}: give a whole number from 1, or aic or bic.")
    return int(text) if text.isdigit() else text


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=UserPath())
@click.option("--lags", default="4", show_default=True, callback=_lags, help="The VAR's lags, or aic or bic to choose.")
@click.option("--horizon", default=10, show_default=True, help="How many rows ahead the forecast errors are.")
@click.option(
    "--of",
    type=click.Choice(["returns", "volatilities", "ranges"]),
    help="Returns; given volatilities, as they stand; or the ranges of daily bars. By default inferred.",
)
@click.option("-m", "--model", help="Use the variances of this model, fitted to the returns.")
@click.option("--log/--no-log", default=None, help="Take logarithms. By default of ranges and of a model's variances.")
@click.option("--window", type=int, metavar="N", help="Also measure it in rolling windows of so many rows.")
@click.option("--step", type=int, metavar="N", help="The rows from one window to the next.  [default: 1]")
@click.option("--bootstrap-draws", type=int, default=0, help="Add 95% bands from so many samples, such as 999.")
@click.option("--rolling-bands", is_flag=True, help="Give the rolling total a band too. Each window costs a bootstrap.")
@click.option("--bootstrap-seed", type=int, default=0, show_default=True, help="The bootstrap's seed.")
@figure_options
@plugin_option
@output_options
@data_options
def command(
    files: tuple[Path, ...],
    lags: Any,
    horizon: int,
    of: Any,
    model: str | None,
    log: bool | None,
    window: int | None,
    step: int | None,
    bootstrap_draws: int,
    rolling_bands: bool,
    bootstrap_seed: int,
    figures: Path | None,
    figure_format: str | None,
    plugins: tuple[Path, ...],
    format: str | None,
    output: Path | None,
    data: dict[str, Any],
) -> None:
    """Measure how much of each series' variation comes from shocks to the others (Diebold and Yilmaz 2012).

    The series are returns, given volatilities, the ranges of daily bars, or a fitted model's variances.
    """
    format = resolve_format(format, output)
    if window is None and (step is not None or rolling_bands):
        raise InputError("--step and --rolling-bands are for rolling windows. Add --window N.")
    if rolling_bands and not bootstrap_draws:
        raise InputError("--rolling-bands needs a bootstrap. Add --bootstrap-draws 199.")
    if model and of:
        raise InputError("--model and --of both say which series to use. Leave one out.")
    suffix = figure_suffix(figures, figure_format)

    from volbench.data.dataset import read_dataset
    from volbench.inference import fit
    from volbench.inference.connectedness.reading import connectedness
    from volbench.inference.connectedness.tables import band_table, paper_tables, rolling_summary
    from volbench.inference.tables import daily_table

    if model:
        fitted = fit(read_dataset(files, **data).returns, model, plugins=plugins)
        found = fitted.connectedness(lags=lags, horizon=horizon, log=log is not False)
    else:
        found = connectedness(files, lags=lags, horizon=horizon, of=of, log=log, **data)
    rolling, assets = None, found.shares.index
    if window is not None:
        draws = bootstrap_draws * rolling_bands
        rolling = found.rolling(window, step=1 if step is None else step, draws=draws, seed=bootstrap_seed)
    measures = found.bands(bootstrap_draws, seed=bootstrap_seed) if bootstrap_draws else found.measures.to_frame()
    if format in PAPER or format == "table":
        tables = paper_tables(found.measures, found.method)
        if bootstrap_draws:
            tables.append(band_table(measures, bootstrap_draws))
        if rolling is not None and window:
            tables.append(rolling_summary(rolling, assets, window))
            tables += [daily_table("Connectedness by date", rolling)] if format == "xlsx" else []
        emit_paper(tables, format, output)
    else:
        emit(_long_table(measures, rolling), format, output)
    if figures:
        from volbench.inference.connectedness.figures import over_windows
        from volbench.report.figures.saving import save_all

        drawn = {"network": found.plot_network()}
        if rolling is not None:
            drawn["connectedness"] = over_windows(rolling, assets)
        save_all((figures / f"{name}{suffix}", figure) for name, figure in drawn.items())


def _long_table(measures: "pd.DataFrame", rolling: "pd.DataFrame | None") -> "pd.DataFrame":
    """A row for each figure. Those of the whole sample have no date."""
    import pandas as pd

    parts = [measures.reset_index()]
    if rolling is not None:
        ends = [end for end in ("lower", "upper") if end in rolling]
        rows = rolling.drop(columns=ends).melt(ignore_index=False).reset_index()
        parts.append(rows.assign(**{end: rows["date"].map(rolling[end])[rows["measure"] == "total"] for end in ends}))
    columns = ["date", "measure", "asset", "other", "value", "lower", "upper"]
    table = pd.concat(parts, ignore_index=True).reindex(columns=columns).astype({"date": "datetime64[us]"})
    return table.assign(**{key: table[key].mask(table[key] == "") for key in ("asset", "other")})
