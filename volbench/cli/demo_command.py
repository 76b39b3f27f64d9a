"""`volbench demo`."""

from pathlib import Path

import click

from volbench.api.errors import InputError
from volbench.cli.options import UserPath, store_option
from volbench.cli.run_command import exit_on_problems, jobs_option, run_campaign
from volbench.cli.targets import replacing

_CAMPAIGN = {
    "name": "demo",
    "backtest": {"window": 1000, "refit_every": 60},
    "models": ["ewma", "ccc", "dcc", "dcc:shocks=t", "bekk:structure=diagonal", "ch-dcc", "combine:shocks=t", "auto"],
}


@click.command("demo")
@click.option(
    "-o",
    "--output",
    type=UserPath(dir_okay=False),
    default="volbench-demo.html",
    show_default=True,
    metavar="FILE.html",
    help="The report.",
)
@click.option(
    "--prices",
    type=UserPath(dir_okay=False),
    metavar="FILE.csv",
    help="Also save the demo's prices there, to try the other commands on.",
)
@jobs_option
@store_option
def command(output: Path, prices: Path | None, jobs: int | None, store: Path) -> None:
    """Backtest several models on bundled real data.

    The data is twenty years of daily S&P 500, NASDAQ and WTI prices from the arch package; no network is needed.
    The results stay in the store as the campaign `demo`.
    """
    from volbench.campaign.spec.campaign import build
    from volbench.cli.compare_command import show_leaderboard
    from volbench.data import demo_prices, from_frame
    from volbench.report import write_html
    from volbench.store import Store

    if prices:
        if prices.exists():
            raise InputError(f"{prices} exists already. Choose another name, or leave out --prices.")
        with replacing(prices) as draft:
            demo_prices().to_csv(draft)
    campaign = build(
        _CAMPAIGN | {"data": from_frame(demo_prices(), "simple", name="demo", kind="prices")},
        store=Store(store),
        restate=True,
    )
    summary = run_campaign(campaign, store, jobs)
    if summary.failed < summary.runs:
        show_leaderboard(store, campaign.name)
        write_html(store, output, campaign.name)
        click.echo(f"The report is {output} and the store is {store}.", err=True)
        click.echo("Try your own data next: volbench run FILE.csv", err=True)
    exit_on_problems(summary)
