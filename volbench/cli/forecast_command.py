"""`volbench forecast`."""

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import click

from volbench.api.errors import InputError, printable
from volbench.cli.data_options import accept_option
from volbench.cli.options import plugin_option, store_option
from volbench.cli.output import emit, output_options, resolve_format
from volbench.cli.run_command import (
    exit_on_problems,
    horizon_option,
    jobs_option,
    restate_option,
    run_campaign,
    strict_option,
)
from volbench.cli.targets import write_text


@click.command("forecast")
@click.argument("campaign", required=False, metavar="[CAMPAIGN | CAMPAIGN.toml]")
@horizon_option
@click.option("--contributions", is_flag=True, help="Write each asset's part of VaR and ES instead.")
@click.option("--covariance", is_flag=True, help="Write the covariances of the returns over each horizon instead.")
@click.option("--as-of", metavar="DATE", help="The day on which the data must end, such as yesterday.")
@accept_option
@restate_option
@strict_option
@jobs_option
@store_option
@plugin_option
@output_options
def command(
    campaign: str | None,
    horizons: tuple[int, ...],
    contributions: bool,
    covariance: bool,
    as_of: str | None,
    accept: list[str] | None,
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
    positions in the store. The default is the campaign that ran last. CSV and JSON have the columns of the view
    outlook.
    """
    chosen = resolve_format(format, output)
    if contributions and covariance:
        raise InputError("--contributions and --covariance are different tables. Ask for one at a time.")
    from volbench.api.wording import count
    from volbench.campaign.forecasts import Forecast
    from volbench.campaign.schedule.issuing import before_forecast, issue
    from volbench.campaign.schedule.stored import stored_plan
    from volbench.campaign.spec.campaign import read_campaign
    from volbench.campaign.spec.evaluation import read_horizons
    from volbench.report.text.data_notes import forecast_notes
    from volbench.store import Store

    summary, wanted = None, read_horizons(horizons) if horizons else None
    if campaign is not None and campaign.lower().endswith(".toml"):
        spec = read_campaign(campaign, plugins, store=Store(store), accept=accept, restate=restate)
        review, errors = before_forecast(spec, as_of=as_of, strict=strict), list[str]()
        summary = run_campaign(replace(spec, review=review), store, jobs)
        assert summary.plan is not None
        plan = summary.plan
    elif restate:
        raise InputError("--restate takes new values from the files. Give the campaign file.")
    else:
        plan, errors = stored_plan(Store(store), campaign, plugins)
        review = before_forecast(plan.campaign, accept, as_of, strict)
    with redirect_stdout(sys.stderr):
        issued = issue(plan, Store(store), review, wanted or plan.campaign.horizons, jobs)
    errors += issued.errors
    if issued.outlooks:
        forecast = Forecast(Store(store), issued)
        again = len(forecast.outlook) - issued.saved
        click.echo(
            f"Issued {count(issued.saved, 'forecast')}" + f"; {again:,} stand as issued" * (again > 0) + ".", err=True
        )
        logs = {name: dataset.read_as_log for name, dataset in plan.campaign.datasets.items()}
        notes = forecast_notes(Store(store), forecast.campaign, logs)
        if covariance or contributions or chosen != "table":
            click.echo("\n".join(map(printable, notes)), err=True)
            table = (
                forecast.covariances if covariance else forecast.contributions if contributions else forecast.outlook
            )
            emit(table, format, output)
        else:
            from volbench.report.tables.plain_text import WIDTH
            from volbench.report.text.outlook import outlook_lines
            from volbench.report.text.terminal import terminal_width

            lines = outlook_lines(
                forecast.outlook, forecast.contributions, notes, WIDTH if output else terminal_width()
            )
            write_text("\n".join(lines), output)
    else:
        errors.append("no run gave a forecast.")
    exit_on_problems(summary, errors)
