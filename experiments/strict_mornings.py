"""A strict morning job over many days, with a revision, a holiday, a kill and bad rows among them.

python -m experiments.strict_mornings
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import volbench as vb
from volbench.cli import main as command_line
from volbench.data import demo_prices
from volbench.store.care.verify import verify

EVENTS = {4: "revision", 8: "holiday", 12: "kill", 16: "typo", 20: "stale", 24: "gap", 27: "plugin"}
CAMPAIGN = """
plugins = ["mine.py"]
data = { path = "prices.csv", kind = "prices", revisions = "keep" }
backtest = { window = 250, refit_every = 5 }
models = [{ name = "ccc" }, { name = "ewma", shocks = "empirical" }]
portfolios = { book = "positions:path=book.csv" }
evaluation = { levels = [0.05], horizons = [1, 3], paths = 200, evaluators = ["coverage"] }
"""
PLUGIN = "import volbench as vb\n@vb.hookimpl\ndef volbench_models():\n    return []\n"
# It dies with the day's forecasts written and not yet committed.
KILLED = """
import os, sys
from volbench.cli import main
from volbench.store.records import outlook
save = outlook.save
outlook.save = lambda *given: (save(*given), os.kill(os.getpid(), 9))
main(sys.argv[1:])
"""


def mornings(folder: Path, count: int = 30, events: dict[int, str] = EVENTS) -> list[str]:
    """What went wrong. A morning that should fail is mended and run again, as its owner would."""
    prices, store, faults = demo_prices().dropna()[-400:].copy(), vb.Store(folder / "s.duckdb"), []
    (folder / "desk.toml").write_text(CAMPAIGN)
    (folder / "mine.py").write_text(PLUGIN)
    (folder / "book.csv").write_text(f"date,SP500,WTI\n{prices.index[255]:%Y-%m-%d},1000000,-250000\n")
    arguments = ["forecast", str(folder / "desk.toml"), "--strict", "-j", "1", "--store", str(store.path)]

    def job(morning: int, data: pd.DataFrame, status: int, says: str = "") -> None:
        data.to_csv(folder / "prices.csv")
        result = CliRunner().invoke(command_line, arguments, catch_exceptions=False)
        if result.exit_code != status or says not in result.stderr:
            faults.append(f"morning {morning} exits with {result.exit_code}: {result.stderr}")

    rows, issued = 269, []
    for morning in range(count):
        event = events.get(morning, "")
        rows += event != "holiday"
        if event == "revision":
            prices.iloc[100, 0] *= 1.001
        bad, last = prices[:rows].copy(), prices.iloc[rows - 1].to_numpy()
        wrong = {"typo": last * [10, 1, 1], "stale": prices.iloc[rows - 2], "gap": last * [np.nan, 1, 1]}
        if event in wrong:
            bad.iloc[-1] = wrong[event]
            job(morning, bad, 1, {"typo": "wrong price", "stale": "repeats the one", "gap": "no value of"}[event])
        elif event == "plugin":
            (folder / "mine.py").write_text("import missing_package")
            job(morning, bad, 1, "failed to load")
            (folder / "mine.py").write_text(PLUGIN)
        elif event == "kill":
            bad.to_csv(folder / "prices.csv")
            if subprocess.run([sys.executable, "-c", KILLED, *arguments], capture_output=True).returncode not in (
                9,
                -9,
            ):
                faults.append(f"morning {morning} was not killed")
        job(morning, prices[:rows], 0, {"revision": "What is stored stands", "holiday": "Issued 0"}.get(event, ""))
        now = store.rows("SELECT issued_at, origin, model, horizon, var, es FROM outlook ORDER BY ALL")
        faults += [f"morning {morning} rewrote a forecast"] * (now[: len(issued)] != issued)
        issued = now
    days = rows - 269
    expected = [(horizon, 2 * days, 2 * max(days - horizon, 0)) for horizon in (1, 3)]
    found = store.rows("SELECT horizon, count(*), count(realized) FROM outlook GROUP BY ALL ORDER BY ALL")
    agreeing = store.rows(
        """SELECT count(*) FROM outlook o JOIN risk r USING (model, date)
        WHERE horizon = 1 AND abs(o.var - r.var) < 1e-6 AND abs(o.realized - r.realized) < 1e-6"""
    )
    faults += [f"outlook has {found}, not {expected}"] * (found != expected)
    faults += ["the backtest differs from what was issued"] * (agreeing != [(2 * days - 2,)])
    return faults + verify(store)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        problems = mornings(Path(place))
    print("\n".join(problems) or "Thirty mornings: every exit code is right, and outlook is complete.")
    sys.exit(bool(problems))
