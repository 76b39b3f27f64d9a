"""The job of docs/guides/morning-risk.md on twenty mornings, with a trade, a skipped day and a corrected price.

python -m experiments.mornings [FOLDER]

The book and the campaign file are those that the guide prints. FOLDER keeps each sheet and the validator's report.
"""

import os
import re
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import volbench as vb
from volbench.cli import main as command_line
from volbench.data import demo_prices
from volbench.store.care.verify import verify

GUIDE = Path(__file__).parents[1] / "docs" / "guides" / "morning-risk.md"
#: By the number of the morning. The morning after a wrong price gets the correction.
EVENTS = {5: "trade", 9: "skipped", 14: "wrong price"}


def mornings(count: int = 20, events: dict[int, str] = EVENTS, last: str = "2018-12-21") -> list[str]:
    """What went wrong, when the job is run in the current folder."""
    for name, text in re.findall(r"as\s`([\w.]+)`:\s*```\w+\n(.*?)```", GUIDE.read_text("utf-8"), flags=re.S)[:2]:
        Path(name).write_text(text, "utf-8")
    prices, faults, before = demo_prices().dropna()[:last], list[str](), None

    def volbench(arguments: str, status: int = 0) -> None:
        result = CliRunner().invoke(command_line, arguments.split(), catch_exceptions=False)
        if result.exit_code != status:
            faults.append(f"`volbench {arguments}` exits with {result.exit_code}: {result.stderr}")

    for morning, date in enumerate(prices.index[-count - list(events.values()).count("skipped") :]):
        event, corrected, known = events.get(morning), events.get(morning - 1) == "wrong price", prices[:date].copy()
        if event == "skipped":
            continue
        if event == "wrong price":
            known.loc[date, "NASDAQ"] *= 0.98
        if event == "trade":
            with Path("book.csv").open("a", encoding="utf-8") as book:
                book.write(f"{date:%Y-%m-%d},macro,NASDAQ,-60\n")
        known.to_csv("closes.csv")
        job = f"forecast desk.toml --as-of {date:%Y-%m-%d} --wait 600 -j 1 -o {date:%Y-%m-%d}.html"
        if corrected:
            volbench(job, status=1)
        volbench(job + " --restate" * corrected)
        sheet = vb.forecast("desk", jobs=1).sheet()
        checks = _checks(sheet, before, known, traded=event == "trade", corrected=corrected)
        faults += [f"{date:%Y-%m-%d}: it is false that {claim}" for claim, holds in checks.items() if not holds]
        before = sheet
    for arguments in (
        "forecast desk --trade WTI=-200000",
        "forecast desk -o sheet.xlsx",
        "report desk --portfolio book",
    ):
        volbench(arguments)
    return faults + verify(vb.Store())


def _checks(
    sheet: vb.report.Sheet, before: vb.report.Sheet | None, prices: pd.DataFrame, *, traded: bool, corrected: bool
) -> dict[str, bool]:
    rows = pd.read_csv("book.csv", parse_dates=["date"])
    then, now = (rows[rows["date"] <= close].groupby(["desk", "asset"])["amount"].last() for close in prices.index[-2:])
    risk, past = sheet.risk, sheet.backtest.iloc[0]
    held = sheet.positions[sheet.positions["level"] == past["level"]].set_index(["desk", "asset"]).sort_index()
    one_day = risk.query("horizon == 1 and level == @past.level")["value"]
    checks = {
        "amounts are shares times prices": np.allclose(
            held["amount"], now.mul(prices.iloc[-1], level="asset").dropna()
        ),
        "the contributions add up": np.allclose(held[["var", "es"]].sum(), one_day),
        "the result is that of the shares": np.isclose(
            past["result"], then.mul(prices.diff().iloc[-1], level="asset").sum()
        ),
    }
    if before is None:
        return checks | {"the first morning has no change": risk["change"].isna().all()}
    yesterday = before.risk["origin"][0] == prices.index[-2]
    return checks | {
        "the change is since the last sheet": np.allclose(risk["change"], risk["value"] - before.risk["value"]),
        "its parts add up": np.allclose(risk[["market", "refit", "positions"]].sum(axis=1), risk["change"]),
        "only a trade counts as positions": (risk["positions"] != 0).any() == traded,
        "only a correction revises": (risk["revised"] != 0).any() == corrected,
        "the result meets the VaR as issued": past["issued"] == yesterday == (past["var"] == before.risk["value"][0]),
    }


if __name__ == "__main__":
    os.environ.pop("VOLBENCH_STORE", None)
    with tempfile.TemporaryDirectory() as place, chdir(sys.argv[1] if sys.argv[1:] else place):
        problems = mornings()
    print("\n".join(problems) or "Twenty mornings: every exit code and every sheet is right.")
    sys.exit(bool(problems))
