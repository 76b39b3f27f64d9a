"""`volbench stress`."""

import re
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from volbench.api.errors import InputError
from volbench.cli.data_options import accept_option
from volbench.cli.options import UserPath, make_folder, numbers_by_name, plugin_option, store_option
from volbench.cli.output import PAPER, emit, emit_page, output_options, resolve_format
from volbench.cli.run_command import exit_on_problems, jobs_option, run_campaign
from volbench.cli.targets import replacing


@click.command("stress")
@click.argument("campaign", required=False, metavar="[CAMPAIGN | CAMPAIGN.toml]")
@click.option(
    "--period",
    multiple=True,
    metavar="A:B|NAME",
    help="The returns of these days, months or years, or of one of the [periods]. Repeatable.",
)
@click.option(
    "--shock",
    multiple=True,
    metavar="ASSET=PERCENT",
    help="Move this asset, and the others by their conditional means. Repeat it to move several at once.",
)
@click.option("--worst", type=int, metavar="N", help="The N periods in the data that are worst for today's positions.")
@click.option("--days", type=int, default=10, show_default=True, help="The length of the worst periods.")
@click.option(
    "--systemic",
    multiple=True,
    metavar="ASSET",
    help="CoVaR and MES, if this asset is at or below its VaR. Repeatable.",
)
@click.option("--level", type=float, default=0.05, show_default=True, help="The tail probability of CoVaR and MES.")
@click.option("-m", "--model", "models", multiple=True, metavar="MODEL", help="Only this model. Repeatable.")
@click.option("--portfolio", "portfolios", multiple=True, metavar="NAME", help="Only this portfolio. Repeatable.")
@click.option("--figures", type=UserPath(file_okay=False), metavar="FOLDER", help="Also draw the results here.")
@click.option("--figure-format", type=click.Choice(["png", "pdf", "svg"]), help="The figure's format.  [default: png]")
@accept_option
@jobs_option
@store_option
@plugin_option
@output_options
def command(
    campaign: str | None,
    period: tuple[str, ...],
    shock: tuple[str, ...],
    systemic: tuple[str, ...],
    models: tuple[str, ...],
    portfolios: tuple[str, ...],
    figures: Path | None,
    figure_format: str | None,
    accept: list[str] | None,
    jobs: int | None,
    store: Path,
    plugins: tuple[Path, ...],
    format: str | None,
    output: Path | None,
    **scenarios: Any,
) -> None:
    """Show what today's positions would gain or lose in a scenario, by asset, and save that in the store.

    CAMPAIGN is by default the one that ran last, and a campaign file is first brought up to date. The model is by
    default the approved one, or else each. CSV, JSON and Parquet have the columns of the view stress.
    """
    chosen = resolve_format(format, output)
    if figure_format and figures is None:
        raise InputError("--figure-format needs a place for the file. Add --figures FOLDER.")
    moves = [move.strip().removesuffix("%") for text in shock for move in re.split(r"(?<=[\d%]),(?=.*=)", text)]
    scenarios["shock"] = numbers_by_name(moves, "--shock", "write each asset once, as in --shock WTI=-30")
    from volbench.campaign.schedule.issuing import before_forecast
    from volbench.campaign.schedule.stored import explaining, stored_plan
    from volbench.campaign.spec.campaign import read_campaign
    from volbench.campaign.spec.selection import read_selection
    from volbench.campaign.stress.answers import apply_scenarios
    from volbench.campaign.stress.request import read_request
    from volbench.report.text.stress import stress_page
    from volbench.store import Store

    kept, plan, summary, errors = Store(store), None, None, list[str]()
    if campaign is not None and campaign.lower().endswith(".toml"):
        spec = read_campaign(campaign, plugins, store=kept, accept=accept)
    else:
        plan, errors = stored_plan(kept, campaign, plugins)
        spec = plan.campaign
    with explaining(errors):
        selection = read_selection(spec, models, portfolios)
    request = read_request(spec, selection, period=list(period), systemic=list(systemic), **scenarios)
    review = before_forecast(spec, accept)
    if figures:
        make_folder(figures)
    if plan is None:
        summary = run_campaign(replace(spec, review=review), store, jobs)
        assert summary.plan is not None
        plan = summary.plan
    with redirect_stdout(sys.stderr), explaining(errors):
        rows = apply_scenarios(plan, kept, request, selection)
    if chosen in ("table", *PAPER):
        emit_page(stress_page(rows), chosen, output)
    else:
        emit(rows, format, output)
    if figures:
        from volbench.report.figures.saving import save_all
        from volbench.report.figures.stress import plot_stress

        with replacing(figures / f"stress.{figure_format or 'png'}") as path:
            save_all([(path, plot_stress(rows))])
    exit_on_problems(summary, () if models or spec.approved else errors)
