"""The command line with Windows's encodings and paths, control characters, and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

import volbench as vb
from tests.campaign.helpers import campaign_file, cli, empty_store, returns
from volbench.cli import main

NAME = "Łódź📈"
STEERING = "a\x1b[2J\r\n\u202eb"
ESCAPED = r"a\x1b[2J\r\n\u202eb"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    empty_store(tmp_path / "volbench.duckdb")
    returns(100).rename(columns={"A": NAME}).to_csv("r.csv")


def in_cp1252(*arguments, **options):
    result = CliRunner(charset="cp1252").invoke(main, arguments, catch_exceptions=False, **options)
    assert result.exit_code == 0, result.stderr
    return result.stdout_bytes


def test_output_in_an_encoding_that_lacks_a_name():
    describe = ("describe", "r.csv", "--kind", "returns")
    assert NAME in str(json.loads(in_cp1252(*describe, "--format", "json").decode("ascii")))
    assert NAME in in_cp1252(*describe, "--format", "csv").decode("utf-8")
    assert r"\u0141ód\u017a" in in_cp1252(*describe).decode("cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_query_from_a_file_is_read_in_the_files_encoding(encoding):
    found = in_cp1252("sql", "-", "--format", "json", input=f"SELECT '{NAME}' AS a".encode(encoding))
    assert json.loads(found) == [{"a": NAME}]


def test_windows_does_not_expand_a_query(monkeypatch, capsys):
    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    monkeypatch.setattr(click.core, "os", Windows())
    monkeypatch.setenv("model", "something else")
    monkeypatch.setattr(sys, "argv", ["volbench", "sql", "SELECT '$model' AS a", "--format", "csv"])
    main(standalone_mode=False)
    assert capsys.readouterr().out == "a\n$model\n"


def test_every_path_may_begin_with_a_tilde(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    campaign_file(home, rows=70)
    assert cli("init", "~/new.toml").exit_code == 0
    result = cli("run", "~/c.toml", "--plugin=~/toys.py", "--store=~/s.duckdb", "--output=~/out.csv", "-j", 1)
    assert result.exit_code == 0 and {"new.toml", "out.csv", "s.duckdb"} <= {file.name for file in home.iterdir()}
    assert vb.run("~/c.toml", store="~/s.duckdb", plugins="~/toys.py", jobs=1)._summary.fitted == 0
    assert cli("list", "--store", "~nobody-at-all/s.duckdb").exit_code == 2


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such names")
@pytest.mark.parametrize(
    "arguments",
    [
        ("run", f"{STEERING}.toml"),
        ("run", "r.csv", "-m", "ewma", "--plugin", STEERING),
        ("run", "r.csv", "--kind", "returns", "-m", "ewma", "--portfolio", f"{STEERING}:B=x"),
        ("describe", STEERING),
        ("list", "--store", STEERING),
        ("list", "one", STEERING),
        ("sql", "SELECT 1", "-o", STEERING),
        ("init", f"{STEERING}.toml"),
        ("plugins", "list", "--plugin", "broken.py"),
        ("store", "verify", "--store", f"{STEERING}.duckdb"),
    ],
    ids=lambda arguments: arguments[0],
)
def test_control_characters_are_spelt_out_in_every_message(arguments, tmp_path):
    (tmp_path / "broken.py").write_text(f"raise ValueError({STEERING!r})")
    empty_store(tmp_path / f"{STEERING}.duckdb")
    output = cli(*arguments, color=True).output
    assert ESCAPED in output and not {"\x1b", "\r", "\u202e"} & set(output)


def test_they_are_spelt_out_in_python_too():
    with pytest.raises(vb.InputError) as caught:
        vb.run(STEERING)
    assert ESCAPED in str(caught.value)


@pytest.mark.parametrize("then", ["raise ImportError", "raise SystemError", "pass"])
def test_ctrl_c_gives_130_whatever_a_library_makes_of_it(then, tmp_path):
    source = f"import signal\ntry:\n    signal.raise_signal(signal.SIGINT)\nexcept KeyboardInterrupt:\n    {then}\n"
    (tmp_path / "slow.py").write_text(source)
    result = cli("plugins", "list", "--plugin", "slow.py")
    assert (result.exit_code, result.output) == (130, "Interrupted.\n")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_output_to_a_full_disk_is_a_failure_without_a_traceback():
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "volbench", "sql", "SELECT 1"], stdout=full, stderr=subprocess.PIPE
        )
    assert done.returncode == 1 and b"No space left" in done.stderr and b"Traceback" not in done.stderr
