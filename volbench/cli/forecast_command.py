"""`volbench forecast`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

import click

from volbench.api.errors import InputError, printable
from volbench.cli.options import plugin_option, store_option
from volbench.cli.output import emit, output_options, resolve_format
from volbench.cli.run_command import exit_on_problems, horizon_option, jobs_option, run_campaign, strict_option
from volbench.cli.targets import input_files, spare_inputs, spare_stored_inputs, write_text


@click.command("forecast")
@click.argument("campaign", required=False, metavar="[CAMPAIGN | CAMPAIGN.toml]")
@horizon_option
@click.option("--contributions", is_flag=True, help="Write each asset's part of VaR and ES instead.")
@click.option("--covariance", is_flag=True, help="Write the covariances of the returns over each horizon instead.")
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
    strict: bool,
    jobs: int | None,
    store: Path,
    plugins: tuple[Path, ...],
    format: str | None,
    output: Path | None,
) -> None:
    """Issue VaR and ES for the days after the data, and keep them.

    Given a campaign file, it first brings the campaign up to date. Given a name, by default that of the campaign that
    ran last, it uses the data and positions in the store. CSV and JSON have the columns of the view outlook.
    """
    chosen = resolve_format(format, output)
    if contributions and covariance:
        raise InputError("--contributions and --covariance are different tables. Ask for one at a time.")
    from volbench.api.wording import count
    from volbench.campaign.forecasts import Forecast
    from volbench.campaign.schedule.issuing import issue, refuse_doubts, stored_plan
    from volbench.campaign.spec.campaign import read_campaign
    from volbench.campaign.spec.evaluation import read_horizons
    from volbench.store import Store

    spare_stored_inputs(output, store)
    summary, wanted = None, read_horizons(horizons) if horizons else None
    if campaign is not None and campaign.lower().endswith(".toml"):
        spec = read_campaign(campaign, plugins, store=Store(store), strict=strict)
        spare_inputs(output, [campaign, *input_files(spec.inputs)])
        if strict:
            refuse_doubts(spec)
        summary = run_campaign(spec, store, jobs)
        assert summary.plan is not None
        plan = summary.plan
    else:
        plan = stored_plan(Store(store), campaign, plugins)
        if strict:
            refuse_doubts(plan.campaign)
    with redirect_stdout(sys.stderr):
        issued = issue(plan, Store(store), wanted or plan.campaign.horizons, jobs)
    errors = issued.errors + issued.troubled * strict
    if issued.outlooks:
        forecast = Forecast(Store(store), issued)
        again = len(forecast.outlook) - issued.saved
        click.echo(
            f"Issued {count(issued.saved, 'forecast')}" + f"; {again:,} stand as issued" * (again > 0) + ".", err=True
        )
        if covariance or contributions or chosen != "table":
            table = (
                forecast.covariances if covariance else forecast.contributions if contributions else forecast.outlook
            )
            emit(table, format, output)
        else:
            from volbench.report.outlook import outlook_lines
            from volbench.report.text.terminal import WIDTH, terminal_width

            lines = outlook_lines(forecast.outlook, forecast.contributions, WIDTH if output else terminal_width())
            write_text("\n".join(lines), output)
    else:
        errors.append("no run gave a forecast.")
    for line in issued.troubled * (not strict):
        click.echo(f"Caution: {printable(line)}", err=True)
    exit_on_problems(summary, errors)
