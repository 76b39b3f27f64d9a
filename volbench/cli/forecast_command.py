"""`volbench forecast`."""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbench.api.errors import InputError, printable
from volbench.cli.data_options import accept_option
from volbench.cli.options import input_option, numbers_by_name, plugin_option, store_option
from volbench.cli.output import PAPER, emit, emit_page, output_options, resolve_format
from volbench.cli.run_command import (
    exit_on_problems,
    horizon_option,
    jobs_option,
    restate_option,
    run_campaign,
    strict_option,
)
from volbench.cli.targets import replacing, write_text

if TYPE_CHECKING:
    import pandas as pd

    from volbench.campaign.forecasts import Forecast
    from volbench.campaign.schedule.issuing import Issue
    from volbench.store import Store


def _limit_waiting(context: click.Context, _: click.Parameter, seconds: float | None) -> None:
    """From here on, since the check of -o reads the store before the command begins."""
    if seconds is not None:
        from volbench.store.file.connection import waiting_at_most

        context.find_root().with_resource(waiting_at_most(seconds))


@click.command("forecast")
@click.argument("campaign", required=False, metavar="[CAMPAIGN | CAMPAIGN.toml]")
@horizon_option
@click.option("-m", "--model", "models", multiple=True, metavar="MODEL", help="Only this model. Repeatable.")
@click.option("--portfolio", "portfolios", multiple=True, metavar="NAME", help="Only this portfolio. Repeatable.")
@click.option("--level", "levels", multiple=True, type=float, help="Only this tail probability. Repeatable.")
@click.option(
    "--trade",
    "trades",
    multiple=True,
    metavar="ASSET=AMOUNT",
    help="Issue nothing, and show the risk before and after this trade, and the best hedge. Repeatable.",
)
@click.option(
    "--stressed",
    metavar="A:B|NAME|auto",
    help="Add the VaR and ES of today's positions on these past days, on one of the [periods], or on the worst 250.",
)
@click.option("--contributions", is_flag=True, help="Write each asset's part of VaR and ES instead.")
@click.option("--covariance", is_flag=True, help="Write the covariances of the returns over each horizon instead.")
@click.option("--as-of", metavar="DATE", help="The day on which the data must end, such as yesterday.")
@click.option(
    "--wait",
    type=float,
    metavar="SECONDS",
    callback=_limit_waiting,
    expose_value=False,
    help="Fail if another program holds the store for longer than this.  [default: no limit]",
)
@accept_option
@input_option
@restate_option
@strict_option
@jobs_option
@store_option
@plugin_option
@output_options
def command(
    campaign: str | None,
    horizons: tuple[int, ...],
    models: tuple[str, ...],
    portfolios: tuple[str, ...],
    levels: tuple[float, ...],
    trades: tuple[str, ...],
    stressed: str | None,
    contributions: bool,
    covariance: bool,
    as_of: str | None,
    accept: list[str] | None,
    inputs: dict[str, Any] | None,
    restate: bool,
    strict: bool,
    jobs: int | None,
    store: Path,
    plugins: tuple[Path, ...],
    format: str | None,
    output: Path | None,
) -> None:
    """Forecast VaR and expected shortfall for the days after the data, and save them in the store.

    Given a campaign file, it first brings the campaign up to date. Given a campaign's name, it uses the data and
    positions in the store. The default is the campaign that ran last.

    If the campaign has an approved model, or --model names one, it prints that model's morning sheet, which -o also
    writes as .html or .xlsx. CSV, JSON and Parquet have the columns of the view outlook.
    """
    html = output is not None and format is None and output.suffix.lower() in (".html", ".htm")
    chosen = "html" if html else resolve_format(format, output)
    instead = {"--contributions": contributions, "--covariance": covariance, "--trade": trades, "-o FILE.html": html}
    if len(given := [flag for flag, value in instead.items() if value]) > 1:
        raise InputError(f"{given[0]} and {given[1]} are different tables. Ask for one at a time.")
    if stressed is not None and trades:
        raise InputError("--stressed goes with a forecast, and --trade issues none. Ask for one at a time.")
    amounts = numbers_by_name(trades, "--trade", "write each asset once, as in --trade WTI=-250000")
    from volbench.campaign.schedule.issuing import before_forecast, issue
    from volbench.campaign.schedule.stored import explaining, stored_plan
    from volbench.campaign.spec.campaign import read_campaign
    from volbench.campaign.spec.evaluation import read_horizons
    from volbench.campaign.spec.selection import read_selection, reported
    from volbench.campaign.stress.answers import stressed_risk
    from volbench.campaign.stress.request import read_stressed
    from volbench.campaign.trades import read_trade, try_trade
    from volbench.report.text.sheet import trade_page
    from volbench.store import Store

    kept, wanted, plan, errors = Store(store), read_horizons(horizons) if horizons else None, None, list[str]()
    if campaign is not None and campaign.lower().endswith(".toml"):
        spec = read_campaign(campaign, plugins, store=kept, accept=accept, restate=restate, inputs=inputs)
    elif restate or inputs:
        raise InputError(
            f"{'--restate' if restate else '--input'} takes new values from the files. Give the campaign file."
        )
    else:
        plan, errors = stored_plan(kept, campaign, plugins)
        spec = plan.campaign
    with explaining(errors):
        selection = read_selection(spec, models, portfolios, levels)
    trade, model = read_trade(amounts, spec, selection) if amounts else None, reported(spec, selection)
    if html and model is None:
        raise InputError("a sheet shows one model. Set approved under [evaluation], or name one with --model.")
    period = None if stressed is None else read_stressed(spec, selection, stressed, wanted or spec.horizons)
    summary, review = None, before_forecast(spec, accept, as_of, strict)
    if plan is None:
        summary = run_campaign(replace(spec, review=review), store, jobs)
        assert summary.plan is not None
        plan = summary.plan
    if trade:
        with redirect_stdout(sys.stderr), explaining(errors):
            frame = try_trade(plan, kept, trade, selection, wanted or (1,))
        if chosen in ("table", *PAPER):
            emit_page(trade_page(frame, trade.amounts), chosen, output)
        else:
            emit(frame, format, output)
        exit_on_problems(summary, () if models or spec.approved else errors)
        return
    with redirect_stdout(sys.stderr):
        issued = issue(plan, kept, review, wanted or spec.horizons, selection, jobs)
    if period:
        issued.stressed = stressed_risk(issued, kept, period)
    errors = ([] if models else errors) + issued.errors
    table = "covariances" if covariance else "contributions" if contributions else None
    as_sheet = html or ((spec.approved or models) and not table and chosen in ("table", *PAPER))
    exit_on_problems(summary, [*errors, *_show(kept, issued, model if as_sheet else None, table, chosen, output)])


def _show(
    store: "Store", issued: "Issue", sheet_of: str | None, table: str | None, format: str, output: Path | None
) -> Sequence[str]:
    """A model's sheet, or else a `table` of the forecast, by default its outlook. Returns why there is none."""
    from volbench.api.wording import count
    from volbench.campaign.forecasts import Forecast
    from volbench.report.text.data_notes import forecast_notes

    if not issued.outlooks:
        return ["no run gave a forecast."]
    forecast = Forecast(store, issued)
    again = len(forecast.outlook) - issued.saved
    click.echo(
        f"Issued {count(issued.saved, 'forecast')}" + f"; {again:,} stand as issued" * (again > 0) + ".", err=True
    )
    if sheet_of is not None:
        if sheet_of not in forecast.outlook["model"].tolist():
            return [f"{sheet_of} gave no forecast, so there is no sheet."]
        _show_sheet(forecast, sheet_of, format, output)
        return []
    logs = {name: dataset.read_as_log for name, dataset in issued.plan.campaign.datasets.items()}
    notes = forecast_notes(store, forecast.campaign, logs)
    if table or format != "table":
        click.echo("\n".join(map(printable, notes)), err=True)
        rows = getattr(forecast, table) if table else _with_stressed(forecast)
        emit(rows, None if format in ("parquet", "xlsx") else format, output)
    else:
        from volbench.report.tables.plain_text import WIDTH
        from volbench.report.text.outlook import outlook_lines
        from volbench.report.text.stress import stressed_tables
        from volbench.report.text.terminal import terminal_width

        width, further = WIDTH if output else terminal_width(), stressed_tables(forecast.stressed)
        lines = outlook_lines(forecast.outlook, forecast.contributions, notes, width, further)
        write_text("\n".join(lines), output)
    return []


def _with_stressed(forecast: "Forecast") -> "pd.DataFrame":
    if forecast.stressed is None:
        return forecast.outlook
    keys = ["dataset", "model", "portfolio", "level", "horizon"]
    figures = forecast.stressed.set_index(keys)[["var", "es", "first_date", "last_date"]]
    return forecast.outlook.join(figures.add_prefix("stressed_"), on=keys)


def _show_sheet(forecast: "Forecast", model: str, format: str, output: Path | None) -> None:
    from volbench.report.sheet import page_of

    with redirect_stdout(sys.stderr):
        sheet = forecast.sheet(model)
    if output and format == "html":
        with replacing(output) as path:
            sheet.save(path)
    else:
        emit_page(page_of(sheet, on_screen=output is None), format, output)
