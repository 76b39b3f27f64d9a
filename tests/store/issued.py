"""A store in which a release has issued forecasts from each built-in model. Later releases must read its fits.

`python -m tests.store.issued` writes that of the installed release to tests/store/releases/. Run it before a release
that changes what a built-in model keeps in a fit.
"""

import lzma
import os
import tempfile
from pathlib import Path

import volbench as vb

FOLDER = Path(__file__).with_name("releases")
MODELS = [
    *("sample", "ewma", "historical", "iewma", "cm-iewma", "ccc", "dcc", "qfdcc", "ch-bekk", "ch-dcc"),
    *("dcc:margins=gjr,shocks=t", "dcc:likelihood=composite", "bekk:structure=diagonal", "bekk", "structural-bekk"),
    'combine:members=["ewma","dcc"]',
]


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        options = {"window": 260, "refit_every": 4, "levels": [0.05], "evaluators": ["tick"], "kind": "returns"}
        vb.backtest(vb.testing.simulate_returns(266), MODELS, name="old", store="old.duckdb", jobs=1, **options)
        vb.forecast("old", store="old.duckdb", jobs=1)
        FOLDER.mkdir(exist_ok=True)
        (FOLDER / f"{vb.__version__}.duckdb.xz").write_bytes(lzma.compress(Path("old.duckdb").read_bytes()))


if __name__ == "__main__":
    main()
