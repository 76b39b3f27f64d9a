"""`volbench run`."""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbench.api.errors import InputError
from volbench.cli.data_options import data_options, flag_of
from volbench.cli.options import MEAN_HELP, UserPath, input_option, plugin_option, store_option
from volbench.cli.output import emit, output_options, printable, resolve_format

if TYPE_CHECKING:
    from volbench.campaign.schedule.summary import Summary
    from volbench.campaign.spec.campaign import Campaign

scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Use the Dask cluster with this scheduler.")
jobs_option = click.option(
    "-j", "--jobs", type=click.IntRange(min=1), metavar="N", help="Worker processes. By default the cores available."
)
horizon_option = click.option(
    "--horizon", "horizons", multiple=True, type=int, metavar="DAYS", help="A further horizon. Repeatable."
)
strict_option = click.option(
    "--strict", is_flag=True, help="Also fail on harmless problems, such as an unused plugin that does not load."
)
restate_option = click.option(
    "--restate", is_flag=True, help="Replace stored prices and positions with the files' revised ones."
)


@click.command("run")
@click.argument("files", nargs=-1, required=True, type=UserPath(), metavar="CAMPAIGN.toml | FILE...")
@click.option(
    "-m",
    "--model",
    "models",
    multiple=True,
    metavar="NAME[:KEY=VALUE,...]",
    help="A model. Repeatable.  [default: a set that suits the data]",
)
@input_option
@click.option("--window", type=int, metavar="N", help="Returns in each window.  [default: 1000]")
@click.option("--refit-every", type=int, metavar="N", help="Days between refits.  [default: 20]")
@click.option("--scheme", type=click.Choice(["rolling", "expanding", "in-sample"]), help="[default: rolling]")
@click.option("--mean", metavar="MEAN", help=f"{MEAN_HELP}  [default: constant]")
@click.option("--first-forecast", metavar="DATE", help="The first day to forecast.")
@click.option("--standard-errors", is_flag=True, default=None, help="Compute standard errors at every refit.")
@click.option(
    "--fit-timeout",
    type=float,
    metavar="SECONDS",
    help="Stop a fit, or a call of a plugin's evaluator, that takes longer.  [default: no limit for fits]",
)
@click.option(
    "--keep-forecasts/--no-keep-forecasts",
    default=None,
    help="Store each day's covariance matrix, or discard it after scoring.  [default: keep]",
)
@click.option(
    "--portfolio",
    "portfolios",
    multiple=True,
    metavar="RULE",
    help="RULE[:KEY=VALUE,...], such as min-variance:long_only=true,rebalance_every=21,cost=5, or "
    "NAME:ASSET=WEIGHT,... Repeatable.  [default: equal]",
)
@click.option(
    "--level", "levels", multiple=True, type=float, help="VaR's tail probability. Repeatable.  [default: 0.01, 0.05]"
)
@click.option("--no-var", is_flag=True, help="Leave VaR out of the tables and the verdict, as levels = [] does.")
@horizon_option
@click.option("--paths", type=int, metavar="N", help="Simulated paths for each period.  [default: 10000]")
@click.option(
    "--holding",
    type=click.Choice(["shares", "amounts"]),
    help="Over a horizon, trade nothing or restore the amounts each day.  [default: shares]",
)
@click.option(
    "--proxy-input", "proxy", metavar="NAME", help="An input of covariances to score the forecasts against too."
)
@click.option("--approved", metavar="MODEL", help="The model whose sheet `volbench forecast` prints.")
@click.option(
    "--evaluator", "evaluators", multiple=True, metavar="NAME", help="An evaluator. Repeatable.  [default: all]"
)
@click.option("--name", help="The campaign's name. By default the campaign file's own, or the data's.")
@jobs_option
@scheduler_option
@click.option("--dry-run", is_flag=True, help="Show what is done and what is left, and change nothing.")
@restate_option
@strict_option
@store_option
@plugin_option
@output_options
@data_options
def command(
    files: tuple[Path, ...],
    name: str | None,
    jobs: int | None,
    scheduler: str | None,
    dry_run: bool,
    restate: bool,
    strict: bool,
    store: Path,
    plugins: tuple[Path, ...],
    format: str | None,
    output: Path | None,
    **flags: Any,
) -> None:
    """Backtest models, save everything, and print the leaderboard.

    Give a campaign file, or data files and models:

    \b
        volbench run campaign.toml
        volbench run prices.csv
        volbench run prices.csv -m dcc -m bekk:structure=diagonal --window 1000

    Results that are already in the store are reused. So repeating the command resumes an
    interrupted campaign, or adds the rows that were appended to the data.
    """
    resolve_format(format, output)
    from volbench.campaign.schedule.issuing import troubled_fits
    from volbench.store import Store

    campaign = _campaign(files, name, plugins, flags, store=Store(store), restate=restate)
    campaign.review.refuse(forecast=False, strict=strict)
    if dry_run:
        _preview(campaign, store, format, output)
        return
    summary = run_campaign(campaign, store, jobs, scheduler)
    if summary.failed < summary.runs:
        if format or output:
            query = """SELECT l.* FROM leaderboard l JOIN campaign_runs USING (campaign, dataset, model)
                WHERE campaign = ? ORDER BY portfolio, level, position"""
            emit(Store(store).sql(query, [campaign.name]), format, output)
        else:
            from volbench.cli.compare_command import show_leaderboard

            show_leaderboard(store, campaign.name)
            query = "SELECT DISTINCT horizon FROM horizon_risk WHERE campaign = ? ORDER BY horizon"
            for (horizon,) in Store(store).rows(query, [campaign.name]) if campaign.horizons[1:] else ():
                click.echo()
                show_leaderboard(store, campaign.name, horizon)
    exit_on_problems(summary, troubled_fits(Store(store), campaign.name) if strict else ())


def run_campaign(campaign: "Campaign", store: Path, jobs: int | None, scheduler: str | None = None) -> "Summary":
    """Run with a progress display, and say what was done."""
    from volbench.campaign import progress
    from volbench.campaign.schedule.runner import execute
    from volbench.campaign.schedule.summary import outcome
    from volbench.store import Store

    try:
        # Standard output is for results, so what a plugin prints goes with the notices.
        with redirect_stdout(sys.stderr), progress.display() as display:
            summary = execute(campaign, Store(store), jobs=jobs, scheduler=scheduler, progress=display)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Repeat the command to go on from what was saved.") from None
    click.echo(printable(outcome(summary)), err=True)
    return summary


def exit_on_problems(summary: "Summary | None", further: Sequence[str] = ()) -> None:
    """Report the failures and exit. They are printed last, so that they are seen."""
    from volbench.campaign.schedule.summary import problems

    lines = [*(problems(summary) if summary else ()), *further]
    for line in lines:
        click.echo(f"Error: {printable(line)}", err=True)
    if lines:
        raise click.exceptions.Exit(1)


def _campaign(
    files: tuple[Path, ...], name: str | None, plugins: tuple[Path, ...], flags: dict[str, Any], **checks: Any
) -> "Campaign":
    from volbench.campaign.spec.campaign import build, read_campaign

    data = flags.pop("data")
    checks["accept"] = data.pop("accept", ())
    flags["standard_errors"] = flags["standard_errors"] or None
    no_var = flags.pop("no_var")
    given = {key: value for key, value in flags.items() if value not in (None, ())}
    if no_var and given.setdefault("levels", []):
        raise InputError("--no-var and --level contradict each other. Leave one out.")
    if any(file.suffix.lower() == ".toml" for file in files):
        if len(files) > 1:
            raise InputError("give one campaign file, or only data files. A campaign names its data under [data].")
        fit_timeout = given.pop("fit_timeout", None)
        horizons, inputs = given.pop("horizons", ()), given.pop("inputs", None)
        for key in given | data:
            flag = flag_of(key.removesuffix("s") if key in ("models", "portfolios", "levels", "evaluators") else key)
            flag = "--proxy-input" if key == "proxy" and key in given else flag
            flag = "--no-var" if key == "levels" and no_var else flag
            raise InputError(f"{flag} does not go with a campaign file. Set {key} in {files[0]}.")
        return read_campaign(files[0], plugins, name, fit_timeout, horizons, inputs=inputs, **checks)
    evaluation = "levels", "evaluators", "horizons", "paths", "holding", "approved", "proxy"
    table = {
        "name": name,
        "data": {"path": list(files), **data},
        "inputs": given.pop("inputs", None),
        "models": given.pop("models", None),
        "portfolios": list(given.pop("portfolios", ())),
        "evaluation": {key: given.pop(key) for key in evaluation if key in given},
        "backtest": given,
    }
    return build(table, plugins=plugins, **checks)


def _preview(campaign: "Campaign", store: Path, format: str | None, output: Path | None) -> None:
    import pyarrow as pa

    from volbench.api.wording import count
    from volbench.campaign.schedule.plan import preview
    from volbench.store import Store

    rows = preview(campaign, Store(store))
    emit(pa.Table.from_pylist(rows), format, output)
    done, left = (sum(row[key] for row in rows) for key in ("fits_done", "fits_left"))
    totals = f"{count(len(rows), 'run')}, {count(done, 'fit')} done, {left:,} left"
    click.echo(f"Campaign {printable(campaign.name)}: {totals}. Nothing was run.", err=True)
