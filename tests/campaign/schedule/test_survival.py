"""Kills, a full disk, rivals and readers, with real processes."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import volbench as vb
from tests.campaign.helpers import backtest, campaign_file, contents
from volbench.store.care.verify import verify
from volbench.store.file import connection

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

MODELS = '[[models]]\nname = "toy"\nsweep = { decay = [0.5, 0.9] }\n[[models]]\nname = "structural"'


def forked(*arguments, **variables):
    command = [sys.executable, Path(__file__).with_name("forked.py"), *arguments]
    return subprocess.Popen(
        command, env=os.environ | variables, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    file = campaign_file(tmp_path_factory.mktemp("undisturbed"), rows=1000, models=MODELS)
    return file, contents(vb.run(file, store=None, jobs=1).store)


def test_twenty_kills_change_no_number(undisturbed, tmp_path, fitted):
    (file, expected), store = undisturbed, vb.Store(tmp_path / "s.duckdb")
    process = forked("kills", store.path, file, TOY_SLEEP="0.03")
    assert process.communicate() == ("", "") and process.returncode == 0
    ((saved,),) = store.rows("SELECT count(*) FROM fits")
    assert 0 < saved < 282 and verify(store) == []
    fitted()
    vb.run(file, store=store, jobs=1)
    assert len(fitted()) == 282 - saved
    assert contents(store) == expected and verify(store) == []


def test_a_full_disk_stops_the_campaign_and_loses_nothing_saved(undisturbed, store):
    file, expected = undisturbed
    out, err = forked("full_disk", store, file, LARGEST_FILE="300000", TOY_SLEEP="0.002").communicate()
    assert out == "1\n" and "cannot write to" in err and "Traceback" not in err, err
    assert verify(vb.Store(store)) == [] and vb.Store(store).rows("SELECT status FROM campaigns") == [("unfinished",)]
    vb.run(file, store=store, jobs=1)
    assert contents(store) == expected


def test_campaigns_at_once_finish_without_duplicates_while_a_reader_asks(tmp_path):
    files = [campaign_file(tmp_path, models=MODELS, name=name) for name in ("c", "d", "c")]
    store, seen = tmp_path / "s.duckdb", set()
    process = forked("together", store, *files, TOY_SLEEP="0.02")
    while process.poll() is None:
        time.sleep(0.3)
        if store.exists():
            query = """SELECT (SELECT count(*) FROM fits), count(*) FROM leaderboard JOIN runs USING (run_id)
                WHERE status <> 'complete'"""
            seen |= set(vb.Store(store).rows(query))
    out, err = process.communicate()
    assert out == "0 0 0\n", err
    assert any(0 < fits < 42 for fits, _ in seen) and not any(unfinished for _, unfinished in seen)
    expected = vb.run(files[0], store=None, jobs=1).store
    vb.run(files[1], store=expected, jobs=1)
    assert contents(store) == contents(expected) and verify(vb.Store(store)) == []


def test_a_writer_waits_for_another_program_and_names_it(store, caplog, monkeypatch):
    monkeypatch.setattr(connection, "_QUIET_SECONDS", 0)
    code = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code, store], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()

        def release():
            deadline = time.monotonic() + 60
            while "Waiting for" not in caplog.text and time.monotonic() < deadline:
                time.sleep(0.02)
            holder.communicate(b"\n")

        (thread := threading.Thread(target=release)).start()
        result = backtest(store=store)
        thread.join()
    assert f"which process {holder.pid} (" in caplog.text and len(result.fits) == 14
