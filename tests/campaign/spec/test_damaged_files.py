"""Seeded damage to the project's campaign files gives a result or an `InputError`. DAMAGED_FILES sets how many."""

import os
import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.campaign.helpers import campaign_file, cli
from volbench.campaign.schedule.plan import Plan
from volbench.campaign.schedule.runner import execute
from volbench.campaign.spec.campaign import read_campaign
from volbench.store.store import temporary

ROOT = Path(__file__).parents[3]
SECTORS = """Autos Paper Chems Cnstr ElcEq FabPr BusEq Steel Txtls Carry Food Beer Hshld Clths Rtail Telcm Util Trans
    Servs Fin"""
# Stand-ins for the data that the files name: the first date, the days between rows, the rows and the columns.
DATA = {
    "prices.csv": ("2012-01-01", 1, 1100, "SP500 NASDAQ WTI"),
    "oil_fx_prices.csv": ("2000-01-03", 7, 1150, "WTI Brent AUD CAD EUR GBP JPY MXN NOK"),
    "dy2009_returns.csv": ("1992-01-10", 7, 500, "rrdjia rrarg rrbra rrchl"),
    "sectors20_returns.csv": ("1997-01-06", 7, 350, SECTORS),
}
VALUES = """0 -1 1 2 0.5 1e308 -1e-320 nan inf -inf 99999999999999999999 true "" "_" "\\u0000" "~nobody/x" "." "a:b="
    1979-05-27 0001-01-01 9999-12-31T23:59:59 1979-05-27T07:32:00Z 07:32:00 [] [[]] [1,"a"] [{}] [nan] [true] ["",""]
    {} {a=1} {a=[]} {name=1} {name=[1]} {a={b=[1]}} {window=[1,{}]} {shocks=[[]]} [1,2,3] "var(900)" "in-sample"
    "dcc" """
KEYS = """name label sweep path plugins models data backtest portfolios evaluation levels evaluators columns start end
    window first_forecast fit_timeout groups shocks scale sheet calendar exclude_dates self cls "" a.b"""


def damaged(text, rng):
    """Mostly still TOML, so that the damage gets past the parser."""
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    for _ in range(rng.choice([1, 1, 2, 3])):
        at, how = rng.randrange(len(lines)), rng.randrange(12)
        line = lines[at]
        if how < 3 and (spots := list(re.finditer(r'"[^"]*"|\[[^][]*\]|\{[^{}]*\}|\b\d[\d.-]*|(?<== ).*', line))):
            spot = rng.choice(spots)
            lines[at] = line[: spot.start()] + rng.choice(VALUES.split()) + line[spot.end() :]
        elif how < 5:
            lines.insert(at, f"{rng.choice(KEYS.split())} = {rng.choice(VALUES.split())}")
        elif how == 5:
            lines[at] = rng.choice(
                ["", re.sub(r"^\w+", rng.choice(KEYS.split()), line), line.replace("[[", "[").replace("]]", "]")]
            )
        elif how == 6:
            lines.insert(rng.randrange(len(lines)), lines.pop(at))
        elif how > 7:  # A slip in one digit often leaves a campaign that can run.
            whole = "\n".join(lines)
            spot = rng.choice(list(re.finditer(r"\d", whole)))
            digits = rng.choice(["", "0", "1", "9", spot[0] + "0"])
            lines = (whole[: spot.start()] + digits + whole[spot.end() :]).splitlines()
        else:
            content, cut = "\n".join(lines).encode(), rng.randrange(len(text))
            return content[:cut] + rng.choice([b"", rng.randbytes(1) + content[cut + 1 :]])
    return "\n".join(lines).encode()


def campaigns(folder):
    for name, (first, step, rows, columns) in DATA.items():
        values = np.random.default_rng(0).normal(0, 0.01, (rows, len(columns.split())))
        values = 100 * np.exp(values.cumsum(axis=0)) if "prices" in name else values
        dates = pd.date_range(first, periods=rows, freq=f"{step}D", name="date")
        pd.DataFrame(values, dates, columns.split()).round(5).to_csv(folder / name)
    cli("init", folder / "init.toml")
    files = [folder / "init.toml", *sorted((ROOT / "experiments" / "reproduce" / "campaigns").glob("*.toml"))]
    manual = (ROOT / "docs" / "campaigns.md").read_text(encoding="utf-8")
    return [*(file.read_text(encoding="utf-8") for file in files), manual.split("```toml")[1].split("```")[0]]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_damage_gives_a_result_or_an_input_error(tmp_path):
    texts, toy = campaigns(tmp_path), campaign_file(tmp_path, rows=70, extra="[portfolios]\nmix = { A = 1, B = 2 }")
    toy_text = re.sub(r"\n +", "\n", toy.read_text())
    count, refused, crashes = int(os.environ.get("DAMAGED_FILES", 150)), 0, []
    for seed in range(count):
        rng = random.Random(seed)
        # The toy campaign is run. The others are planned, which is all that a file's text can reach.
        text = rng.choice([*texts, toy_text, toy_text])
        toy.write_bytes(content := damaged(text, rng))
        try:
            campaign = read_campaign(toy)
            Plan(campaign).describe()
            if text is toy_text:
                execute(campaign, temporary(recycle=True), jobs=1)
        except vb.InputError:
            refused += 1
        except Exception as error:
            crashes.append((seed, error, set(content.splitlines()) - set(text.encode().splitlines())))
    assert not crashes, "\n".join(map(str, crashes))
    assert 0.5 * count < refused < 0.95 * count
