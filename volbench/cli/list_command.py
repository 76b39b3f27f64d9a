"""`volbench list`."""

from pathlib import Path

import click

from volbench.api.errors import InputError, printable, unknown
from volbench.cli.options import store_option
from volbench.cli.output import emit, output_options

_RUNS = """
SELECT c.campaign, c.dataset, c.model, c.scheme, c.status, coalesce(f.done, 0) AS fits_done, c.n_fits AS fits,
    c.n_days AS days, c.last_date, c.run_id, c.message
FROM campaign_runs c JOIN campaigns e USING (campaign)
LEFT JOIN (
    SELECT campaign, position, count(*) AS done FROM campaign_runs c JOIN fits f USING (run_id)
    WHERE f.fit_no < c.n_fits AND f.status <> 'failed' GROUP BY ALL) f USING (campaign, position)
ORDER BY e.executed_at, c.position"""
_CAMPAIGNS = """
SELECT campaign, status, n_runs AS runs, n_complete AS complete, n_failed AS failed,
    date_trunc('second', executed_at) AS executed_at
FROM campaigns ORDER BY campaigns.executed_at"""


@click.command("list")
@click.argument("campaign", required=False)
@click.option("--campaigns", "brief", is_flag=True, help="One line for each campaign, not for each run.")
@store_option
@output_options
def command(campaign: str | None, brief: bool, store: Path, format: str | None, output: Path | None) -> None:
    """List the campaigns and runs in the store."""
    import pyarrow.compute as pc

    from volbench.store import Store
    from volbench.store.care.status import reruns

    with Store(store).stream(_CAMPAIGNS if brief else _RUNS) as reader:
        table = reader.read_all()
    if campaign is not None:
        if campaign not in (names := set(table["campaign"].to_pylist())):
            raise InputError(unknown("campaign", campaign, names))
        table = table.filter(pc.equal(table["campaign"], campaign))
    if not (brief or format or output) and table["message"].null_count == len(table):
        table = table.drop_columns("message")
    emit(table, format, output)
    for name, done, fits in reruns(Store(store)):
        if campaign in (None, name):
            click.echo(
                f"Campaign {printable(name)} is being run again, or that was interrupted: {done:,} of {fits:,} fits "
                "are done. Its earlier results stand until it finishes.",
                err=True,
            )
