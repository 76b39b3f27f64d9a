"""`volbench store`."""

import sys
from pathlib import Path

import click

from volbench.api.errors import InputError, VolbenchError, printable
from volbench.api.wording import count
from volbench.cli.options import store_option
from volbench.cli.output import emit, output_options

_MODELS_NAMED = 20
_yes_option = click.option("-y", "--yes", is_flag=True, help="Do not ask first. Needed where there is no terminal.")


@click.group("store")
def command() -> None:
    """Inspect, upgrade, verify or tidy the store."""


@command.command()
@store_option
@output_options
def status(store: Path, format: str | None, output: Path | None) -> None:
    """Show the store's format, size and contents. Changes nothing."""
    import pyarrow as pa

    from volbench.store.care.status import status

    found = status(store)
    if format in (None, "table") and output is None:
        for name, value in found.items():
            if value is not None:
                click.echo(
                    f"{name.replace('_', ' '):<16} {f'{value:,}' if isinstance(value, int) else printable(value)}"
                )
    else:
        emit(pa.Table.from_pylist([found]), format, output)
    if found["format"] != found["latest_format"]:
        click.echo("The store has an older format. `volbench store upgrade` backs it up and migrates it.", err=True)


@command.command()
@store_option
def upgrade(store: Path) -> None:
    """Back up an older store and migrate it to the latest format."""
    from volbench.store.file import revisions
    from volbench.store.store import Store, check_file

    path, latest = Store(store).path, revisions.known()[-1]
    if (old := check_file(path)) != latest:
        from volbench.store.file.migrate import upgrade

        if backup := upgrade(path):
            click.echo(printable(f"Upgraded {store} from format {old} to {latest}. The old store is kept as {backup}."))
            return
    click.echo(printable(f"{store} is up to date, in format {latest}."))


@command.command()
@store_option
def verify(store: Path) -> None:
    """Check that no row is missing or stored twice. Exits with 1 if one is."""
    from volbench.store import Store
    from volbench.store.care.verify import verify

    if problems := verify(Store(store)):
        for problem in problems:
            click.echo(printable(problem))
        raise VolbenchError(
            f"{store} is damaged. Restore a backup, or remove the campaigns or studies that use what is named above "
            "with `volbench store delete` and run them again."
        )
    click.echo(printable(f"{store} is intact."))


@command.command()
@click.option("--dry-run", is_flag=True, help="Say what would go, and change nothing.")
@_yes_option
@store_option
def prune(dry_run: bool, yes: bool, store: Path) -> None:
    """Remove the runs and history that no campaign uses now, and shrink the file. Issued forecasts stay."""
    from volbench.store import Store
    from volbench.store.care.compact import compact
    from volbench.store.care.delete import prune, versions_at_stake
    from volbench.store.store import check_file

    check_file(path := Store(store).path)
    before, doomed = path.stat().st_size, prune(Store(store), dry_run=True)
    history = _history(versions_at_stake(Store(store)))
    if dry_run:
        click.echo(f"Nothing was changed. Pruning would remove these. {_counts(doomed)}.{history}")
        return
    if any(doomed.values()) and not yes:
        if history:
            click.echo(history.lstrip(), err=True)
        _confirm(f"remove for good from {store} what no campaign shows ({_counts(doomed).lower()})")
    gone = prune(Store(store))
    compact(Store(store))
    sizes = f"from {before / 1e6:,.1f} MB to {path.stat().st_size / 1e6:,.1f} MB"
    click.echo(f"Pruned. {_counts(gone)}. The file went {sizes}.{history}")


def _history(versions: list[tuple[str, str, str, int]]) -> str:
    """The versions that go, on lines of their own."""
    lines = [
        f"  {campaign}{'' if dataset == campaign else f' on {dataset}'}: {count(number, 'version')} of {model}"
        for campaign, dataset, model, number in versions[:_MODELS_NAMED]
    ]
    if len(versions) > _MODELS_NAMED:
        lines.append(f"  and those of {count(len(versions) - _MODELS_NAMED, 'other model')}")
    heading = "Pruning gives up this history, which `compare --versions`, loss_history and risk_history show:"
    return "".join(f"\n{printable(line)}" for line in [heading, *lines]) if lines else ""


def _counts(gone: dict[str, int]) -> str:
    text = f"Past executions: {gone['executions']:,}; runs: {gone['runs']:,}; dataset versions: {gone['datasets']:,}"
    return f"{text}; fits of replaced studies: {gone['study_fits']:,}" if gone["study_fits"] else text


@command.command()
@click.argument("campaign")
@click.option("--study", is_flag=True, help="Remove the simulation study of that name instead.")
@_yes_option
@store_option
def delete(campaign: str, study: bool, yes: bool, store: Path) -> None:
    """Remove a campaign, and the runs and data that no other campaign has used. Issued forecasts stay."""
    from volbench.store import Store
    from volbench.store.care.delete import check_campaign, check_study, delete, delete_study

    if study:
        check_study(Store(store), campaign)
        if not yes:
            _confirm(f"delete the study {campaign} from {store}")
        click.echo(f"Deleted the study {printable(campaign)}. Fits removed: {delete_study(Store(store), campaign):,}.")
        return
    check_campaign(Store(store), campaign)
    if not yes:
        _confirm(f"delete the campaign {campaign} and its history from {store}")
    gone = delete(Store(store), campaign)
    click.echo(
        f"Deleted the campaign {printable(campaign)}. Runs removed: {gone['runs']}; kept for other campaigns: "
        f"{gone['shared']}. Dataset versions removed: {gone['datasets']}."
    )


def _confirm(deed: str) -> None:
    """Ask the user, but only on a terminal. Input from a pipe may be the rest of a script, and is no answer."""
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(f"this would {deed}, and there is no terminal to ask. Add --yes. Nothing was changed.")
    click.confirm(printable(f"{deed[0].upper()}{deed[1:]}?"), abort=True, err=True)
