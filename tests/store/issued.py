"""A store in which a release has issued forecasts from each built-in model. Later releases must go on from it.

`python -m tests.store.issued` writes that of the installed release to tests/store/releases/. Run it before a release
that changes what a built-in model keeps in a fit. Release 0.1.0 had fewer models and issued nothing. Only the
stores from 0.3.0 on have the campaign `desk`.
"""

import lzma
import os
import tempfile
from pathlib import Path

import volbench as vb
from volbench.data import demo_prices

FOLDER = Path(__file__).with_name("releases")
MODELS = [
    *("sample", "ewma", "historical", "iewma", "cm-iewma", "ccc", "dcc", "qfdcc", "ch-bekk", "ch-dcc"),
    *("dcc:margins=gjr,shocks=t", "dcc:likelihood=composite", "bekk:structure=diagonal", "bekk", "structural-bekk"),
    'combine:members=["ewma","dcc"]',
]
OPTIONS = {"window": 260, "refit_every": 4, "levels": [0.05], "evaluators": ["tick"], "kind": "returns", "jobs": 1}
BOOK = "date,SP500,WTI\n2017-09-01,1000000,-400000\n2017-10-02,0,0\n2017-10-16,700000,250000\n"
PRICES = demo_prices()["2016-09":"2017-11"]
DESK = """
data = { path = "prices.csv", kind = "prices", revisions = "keep" }
backtest = { window = 250 }
models = ["ewma"]
portfolios = { book = "positions:path=book.csv" }
evaluation = { levels = [0.05], evaluators = ["tick"] }
"""


def desk(prices, book):
    """A morning's files, in the working directory."""
    prices.to_csv("prices.csv")
    Path("book.csv").write_text(book)
    Path("desk.toml").write_text(DESK)
    return "desk.toml"


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        vb.backtest(vb.testing.simulate_returns(266), MODELS, name="old", store="old.duckdb", **OPTIONS)
        vb.forecast("old", store="old.duckdb", jobs=1)
        vb.forecast(desk(PRICES[:-1], BOOK), store="old.duckdb", jobs=1)
        FOLDER.mkdir(exist_ok=True)
        (FOLDER / f"{vb.__version__}.duckdb.xz").write_bytes(lzma.compress(Path("old.duckdb").read_bytes()))


if __name__ == "__main__":
    main()
