"""No command writes over an input, and none destroys results unasked."""

import json
import lzma
import os
import shutil
import stat
from pathlib import Path

import click
import pandas as pd
import pytest

import volbench as vb
from tests.campaign.helpers import campaign_file, cli, returns
from volbench.cli import main
from volbench.cli.targets import replacing
from volbench.store.store import writing

MODELS = '[[models]]\nname = "toy"\n[[models]]\nname = "imported"\npath = "net, v2.csv"'
BOOK = '[portfolios]\nbook = "positions:path=book.csv"\nequal = "equal"'
INPUTS = ["returns.csv", "book.csv", "net, v2.csv", "toys.py", "c.toml"]
#: What each command that writes needs besides -o. None of these names an input.
ARGUMENTS = {
    "describe": ["other.csv"],
    "fit": ["other.csv", "-m", "ewma"],
    "connectedness": ["other.csv"],
    "study": ["other.csv", "-m", "ewma"],
    "run": ["other.csv"],
    "evaluate": ["other.csv", "--level", "0.05"],
    "stress": ["--worst", "1"],
    "sql": ["SELECT 1"],
    "plugins check": ["ewma"],
}


def writers(group, above=()):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from writers(command, (*above, name))
        elif any("-o" in parameter.opts for parameter in command.params):
            yield " ".join((*above, name))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    vb.run(campaign_file(folder, rows=70, models='[[models]]\nname = "ewma"'), store=folder / "volbench.duckdb", jobs=1)
    file = campaign_file(folder, rows=80, models=MODELS, extra=BOOK)
    file.write_text(
        file.read_text().replace('kind = "returns"', 'kind = "returns"\nunit = "percent"\nreturns = "simple"')
    )
    returns(80, seed=1).to_csv(folder / "other.csv")
    (folder / "book.csv").write_text("date,A,B\n2020-01-01,100,200\n")
    rows = [(day, i, j, 1.5 * (i == j)) for day in returns(80).index for i in "ABC" for j in "ABC" if i <= j]
    pd.DataFrame(rows, columns=["date", "asset_i", "asset_j", "covariance"]).to_csv(folder / INPUTS[2], index=False)
    vb.run(file, store=folder / "volbench.duckdb", jobs=1)
    return folder


@pytest.fixture
def here(made, monkeypatch):
    monkeypatch.chdir(made)
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)
    return made


@pytest.fixture
def copied(here, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(here, tmp_path / "copy"))


def assert_spared(target, *arguments, flag="-o"):
    before = Path(target).read_bytes()
    done = cli(*arguments, *(["-o", target] if flag == "-o" else []))
    assert (done.exit_code, done.stdout) == (2, "") and Path(target).read_bytes() == before
    assert f"{target} is " in done.stderr and (f"{flag} would replace it" in done.stderr or "destroy" in done.stderr)


@pytest.mark.parametrize("command", list(writers(main)))
def test_every_command_spares_the_store_and_its_campaigns_inputs(command, here):
    for target in [*INPUTS, "volbench.duckdb"]:
        assert_spared(target, *command.split(), *ARGUMENTS.get(command, ()))


@pytest.mark.parametrize("command", ["describe", "run", "forecast"])
def test_the_files_of_a_campaign_that_never_ran_are_spared(command, copied, monkeypatch):
    os.remove("volbench.duckdb")
    monkeypatch.chdir("..")
    for target in INPUTS:
        assert_spared(f"copy/{target}", command, "copy/c.toml", "--format", "csv")


@pytest.mark.parametrize(
    ("target", "flags"),
    [
        ("other.csv", []),
        ("book.csv", ["--portfolio", "positions:path=book.csv,units=shares"]),
        ("net, v2.csv", ["-m", 'imported:path="net, v2.csv"']),
        ("book.csv", ["-m", 'combine:models=["ewma", "imported:path=book.csv"]']),
        ("book.csv", ["--plugin", "book.csv"]),
    ],
)
def test_the_files_among_the_flags_are_spared(target, flags, copied):
    os.remove("volbench.duckdb")
    assert_spared(target, "run", "other.csv", *flags)


def test_links_and_figures_lead_to_no_input(copied):
    os.symlink("other.csv", "soft.csv")
    os.link("other.csv", "hard.csv")
    os.symlink("c.toml", "page.html")
    for target in ("soft.csv", "hard.csv", "page.html"):
        assert_spared(target, "describe", "other.csv")
    os.rename("other.csv", "volatilities.svg")
    assert_spared("volatilities.svg", "fit", "volatilities.svg", "-m", "ewma", "--figures", ".", flag="--figures")


def test_stored_paths_are_read_from_the_stores_folder(copied, monkeypatch):
    inputs = {"base": ".", "data": {"d": {"files": ["other.csv"]}}, "book_files": []}
    with writing(vb.Store("volbench.duckdb")) as connection:
        connection.execute("UPDATE _executions SET inputs = ?", [json.dumps(inputs)])
    os.rename("volbench.duckdb", "own.duckdb")
    monkeypatch.chdir("..")
    assert_spared("copy/other.csv", "list", "--store", "copy/own.duckdb")
    monkeypatch.setenv("VOLBENCH_STORE", "copy/own.duckdb")
    assert_spared("copy/other.csv", "plugins", "list")


@pytest.mark.parametrize(
    "packed", sorted((Path(__file__).parents[1] / "store").glob("re*/*.duckdb.xz")), ids=lambda p: p.name
)
def test_an_older_store_is_asked_and_not_upgraded(packed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("volbench.duckdb").write_bytes(before := lzma.decompress(packed.read_bytes()))
    Path("out.csv").write_text("old")
    assert cli("plugins", "list", "-o", "out.csv").exit_code == 0 and "ewma" in Path("out.csv").read_text()
    assert Path("volbench.duckdb").read_bytes() == before


def test_a_store_that_is_yet_to_be_made_and_its_log_are_spared(copied):
    for target in ("new.db", "new.db.wal"):
        done = cli("run", "c.toml", "--store", "new.db", "--format", "csv", "-o", target)
        assert done.exit_code == 2 and "belongs to the store" in done.stderr and not Path("new.db").exists()


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_an_earlier_result_is_replaced_and_keeps_its_permissions(mode, here, tmp_path):
    for name in ("c.csv", "c.xlsx", "c.parquet", "c.tex"):
        (target := tmp_path / name).write_text("old")
        target.chmod(mode)
        assert cli("list", "c", "-o", target).exit_code == 0
        assert stat.S_IMODE(target.stat().st_mode) == mode and target.stat().st_size > 100
    with replacing(target) as draft:
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600


def test_a_result_may_be_called_after_its_campaign(copied):
    Path("c").write_text("old")
    assert cli("list", "c", "--format", "csv", "-o", "c").exit_code == 0 and "toy" in Path("c").read_text()


@pytest.mark.parametrize("command", [["delete", "c"], ["prune"]])
def test_results_are_destroyed_only_with_consent(command, copied, monkeypatch):
    def runs():
        return vb.Store().rows("SELECT count(*) FROM runs")[0][0]

    refused = cli("store", *command, input="y\n")
    assert refused.exit_code == 2 and "Add --yes" in refused.stderr and runs() == 3
    with monkeypatch.context() as patch:
        patch.setattr("click.testing._NamedTextIOWrapper.isatty", lambda _: True, raising=False)
        assert cli("store", *command, input="n\n").exit_code == 1 and runs() == 3
    assert cli("store", *command, "--yes").exit_code == 0 and runs() < 3


def test_inputs_are_spared_after_the_store_alone_has_moved(copied):
    os.mkdir("out")
    shutil.copy("returns.csv", "out/returns.csv")
    assert cli("list", "-o", "out/returns.csv").exit_code == 0
    os.remove("out/returns.csv")
    os.rename("volbench.duckdb", "out/volbench.duckdb")
    for target in INPUTS:
        assert_spared(target, "compare", "c", "--store", "out/volbench.duckdb")
    assert cli("list", "--store", "out/volbench.duckdb", "-o", "other.csv").exit_code == 0
