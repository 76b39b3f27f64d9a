"""`volbench study`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from volbench.api.errors import InputError
from volbench.cli.data_options import data_options
from volbench.cli.options import MEAN_HELP, UserPath, numbers_by_name, plugin_option, store_option
from volbench.cli.output import PAPER, emit, emit_paper, output_options, printable, resolve_format
from volbench.cli.run_command import exit_on_problems, jobs_option, scheduler_option


@click.command("study")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=UserPath())
@click.option(
    "-m",
    "--model",
    "models",
    required=True,
    multiple=True,
    help="The true model, as in dcc:shocks=t. It is fitted to FILE.",
)
@click.option(
    "--set", "given", multiple=True, metavar="NAME=VALUE", help="A true value in place of the estimate. Repeatable."
)
@click.option("--rival", "rivals", multiple=True, metavar="MODEL", help="A further model to estimate. Repeatable.")
@click.option("--samples", type=int, default=200, show_default=True, metavar="N", help="How many samples to draw.")
@click.option("--days", type=int, metavar="N", help="The length of each sample.  [default: 1000]")
@click.option("--burn-in", type=int, metavar="N", help="Days drawn and dropped before each sample.  [default: 500]")
@click.option("--seed", type=int, default=0, show_default=True, help="The seed of all the draws.")
@click.option("--mean", default="constant", show_default=True, help=MEAN_HELP)
@click.option("--standard-errors/--no-standard-errors", default=True, help="Needed for coverage. On by default.")
@click.option("--tests/--no-tests", default=True, help="The tests of volbench fit, on each sample. On by default.")
@click.option("--bootstrap-draws", type=int, help="The most samples behind each p-value, as for volbench fit.")
@click.option("--name", help="The study's name in the store. By default the true model's.")
@jobs_option
@scheduler_option
@store_option
@plugin_option
@output_options
@data_options
def command(
    files: tuple[Path, ...],
    models: tuple[str, ...],
    given: tuple[str, ...],
    rivals: tuple[str, ...],
    mean: str,
    jobs: int | None,
    scheduler: str | None,
    store: Path,
    plugins: tuple[Path, ...],
    format: str | None,
    output: Path | None,
    data: dict[str, Any],
    **options: Any,
) -> None:
    """Simulate from a fit and estimate again: bias, RMSE, coverage, rejection rates and the rivals' wins.

    \b
        volbench study prices.csv -m dcc --set a=0.05 --set b=0.9 --rival ccc

    Samples that are already in the store are reused. So repeating the command resumes an
    interrupted study, or adds samples or rivals to it.
    """
    format = resolve_format(format, output)
    if len(models) > 1:
        raise InputError(f"a study has one true model. Give the others as rivals: --rival {models[1]}.")
    params = numbers_by_name(given, "--set", "give each parameter once, with one number, as in --set a=0.05")
    from volbench.api.wording import count
    from volbench.campaign import progress
    from volbench.report.tables.advice import without_advice
    from volbench.store import Store
    from volbench.studies.python import plan_study, unfinished
    from volbench.studies.result import StudyResult, heading, text_tables, total_failures
    from volbench.studies.runner import execute

    kept = Store(store)
    try:
        # Standard output is for results, so what a plugin prints goes with the notices.
        with redirect_stdout(sys.stderr):
            plan = plan_study(files, models[0], rivals, mean, plugins, data, params=params, measure=None, **options)
            with progress.display(["Drawing"]) as display:
                work = execute(plan, kept, jobs, scheduler, display)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Repeat the command to go on from what was saved.") from None
    click.echo(printable(f"Study {plan.name}: {count(work.done, 'sample')} done, {work.reused:,} reused."), err=True)
    result = StudyResult(kept, plan.name)
    if format == "table" or format in PAPER:
        shown = without_advice(text_tables(result)) if format in PAPER else text_tables(result)
        emit_paper(shown, format, output, before=heading(result) if format == "table" else "")
    else:
        emit(result.to_frame(), format, output)
    exit_on_problems(None, [*unfinished(plan, work), *total_failures(result)])
