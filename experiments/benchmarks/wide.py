"""Every shipped plugin and command, on a small and a large input, against the cheapest of its kind.

A plugin is timed in a backtest whose other parts are cheap. Times are processor seconds: in this process once the
libraries and kernels are loaded, which gives the ratio; and as a command of its own, unless it takes half a minute.
"""

import io
import shlex
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd

import volbench as vb
from experiments.benchmarks.commands import volbench
from experiments.benchmarks.common import DOUBTS, factors, header, last_stocks, one_core, row
from experiments.study import add_selection, command_line, hide_notices
from volbench import cli
from volbench.api.kinds import KINDS
from volbench.checks.inputs import stand_in_inputs
from volbench.engine.history import History
from volbench.host.registry import installed
from volbench.numerics.garch import fit as garch

_DATA = f"data.csv --kind returns --unit percent --return-type simple --accept {','.join(DOUBTS)}"
_SHORT_SECONDS, _LONG_SECONDS = 1.5, 30
_STORE = "--store filled.duckdb"
_REQUIRED_OPTIONS = {
    "imported": "imported:path=covariances.csv",
    "hedge": "hedge:asset=S0",
    "tracking": "tracking:benchmark=S0",
    "positions": "positions:path=positions.csv",
}
_READ_COVARIANCES = {"proxy-qlike", "proxy-frobenius", "har-drd", "heavy", "har"}
#: The arguments of each command.
COMMANDS = {
    "demo": "-j 1",
    "init": "",
    "describe": _DATA,
    "fit": f"{_DATA} -m dcc -j 1",
    "connectedness": f"{_DATA} --lags 1",
    "study": f"{_DATA} -m dcc --samples 4 -j 1",
    "run": f"{_DATA} -m ewma -m ccc -m dcc -j 1",
    "compare": _STORE,
    "forecast": f"{_STORE} -j 1",
    "stress": f"{_STORE} --worst 5 --shock S0=-10 --systemic S0",
    "report": _STORE,
    "evaluate": "var.csv --level 0.05",
    "sql": f"'FROM risk' {_STORE} -o risk.csv",
    "list": _STORE,
    "plugins list": "",
    "plugins new": "mine",
    "plugins check": "dcc",
    "store status": _STORE,
    "store upgrade": _STORE,
    "store verify": _STORE,
    "store prune": f"{_STORE} --yes",
    "store delete": f"filled {_STORE} --yes",
}


class Command(NamedTuple):
    """From Python, a command runs through click in this process."""

    arguments: list[str]

    def call(self) -> None:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
            status = cli.main.main(self.arguments, standalone_mode=False)
        if status:
            raise SystemExit(f"volbench {shlex.join(self.arguments)} failed: {errors.getvalue()}")


class Backtest(NamedTuple):
    models: tuple[str, ...] = ("ewma",)
    portfolios: tuple[str, ...] = ("equal",)
    evaluators: tuple[str, ...] = ("tick",)
    mean: str = "constant"
    realized: bool = False

    @property
    def arguments(self) -> list[str]:
        parts = {"model": self.models, "portfolio": self.portfolios, "evaluator": self.evaluators, "mean": [self.mean]}
        flags = [f"--{flag}={spec}" for flag, specs in parts.items() for spec in specs]
        if self.realized:
            flags += ["--input=rc=realized.csv,kind=covariance", "--proxy-input=rc"]
        return ["run", *_DATA.split(), *flags, "--jobs=1"]

    def call(self) -> None:
        options = {"portfolios": self.portfolios, "evaluators": self.evaluators, "mean": self.mean}
        if self.realized:
            options |= {"inputs": {"rc": {"path": "realized.csv", "kind": "covariance"}}, "proxy": "rc"}
        _backtest("data.csv", self.models, **options)


def jobs() -> dict[str, dict[str, Backtest | Command]]:
    """By kind and name, what is timed. A new plugin is found by itself, and a new command needs its arguments."""
    found: dict[str, dict[str, Backtest | Command]] = {}
    for base, claims in installed().claims.items():
        kind, names = KINDS[base].key, [name for name, (claim, *_) in claims.items() if claim.built_in]
        found[kind] = {name: _backtest_of(kind, _REQUIRED_OPTIONS.get(name, name)) for name in names}
    commands = {name: Command(shlex.split(f"{name} {COMMANDS[name]}")) for name in _command_names(cli.main)}
    return found | {"command": {**commands}}


def _backtest_of(kind: str, spec: str) -> Backtest:
    return {
        "model": Backtest((spec,)),
        "margin": Backtest((f"ccc:margins={spec}",)),
        "mean": Backtest(mean=spec),
        "shocks": Backtest((f"ewma:shocks={spec}",)),
        "portfolio": Backtest(portfolios=(spec,)),
        # Comparisons need rivals and losses. Some need shared weights, and some weights that follow the forecasts.
        "evaluator": Backtest(("ewma", "sample"), ("equal", "min-variance"), tuple(sorted({"tick", "qlike", spec}))),
    }[kind]._replace(realized=spec in _READ_COVARIANCES)


def _command_names(group: click.Group) -> Iterator[str]:
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from (f"{name} {inner}" for inner in _command_names(command))
        else:
            yield name


def _backtest(data: Path | str, models: tuple[str, ...], **options: Any) -> vb.Result:
    reading = {"kind": "returns", "unit": "percent", "returns": "simple", "accept": DOUBTS}
    return vb.backtest(data, models, jobs=1, strict=True, **reading, **options)


def write_inputs(folder: Path, data: pd.DataFrame) -> Path:
    """Every file that a job reads, made from the percent returns `data`."""
    folder.mkdir()
    data = data.set_axis([f"S{i}" for i in range(data.shape[1])], axis=1).rename_axis("date")
    data.to_csv(folder / "data.csv")
    (_, realized), (i, j) = next(stand_in_inputs(History.from_frame(data))), np.triu_indices(data.shape[1])
    pairs = pd.MultiIndex.from_arrays([data.columns[i], data.columns[j]], names=["asset_i", "asset_j"])
    matrices = pd.DataFrame(realized.values[:, i, j], data.index, pairs).melt(
        value_name="covariance", ignore_index=False
    )
    matrices.to_csv(folder / "realized.csv")
    (1000 + data.cumsum()).round().to_csv(folder / "positions.csv")
    result = _backtest(folder / "data.csv", ("ewma", "ccc", "dcc"), store=folder / "filled.duckdb", name="filled")
    covariances = result.forecasts.query("model == 'dcc'")[["date", "asset_i", "asset_j", "covariance"]]
    covariances.to_csv(folder / "covariances.csv", index=False)
    risk = result.risk.query("model == 'dcc' and level == 0.05").rename(columns={"realized": "return"})
    risk[["date", "return", "var", "es"]].to_csv(folder / "var.csv", index=False)
    return folder


@contextmanager
def _copy_of(folder: Path) -> Iterator[Path]:
    """No job finds what another has stored or deleted."""
    with tempfile.TemporaryDirectory() as copy:
        yield shutil.copytree(folder, Path(copy), dirs_exist_ok=True)


def in_python(job: Backtest | Command, inputs: Path) -> float:
    """A short job counts with the better of two times, since one backtest in several has to build a store in memory."""
    seconds = _once_in_python(job, inputs)
    return min(seconds, _once_in_python(job, inputs)) if seconds < _SHORT_SECONDS else seconds


def _once_in_python(job: Backtest | Command, inputs: Path) -> float:
    garch._remembered.clear()  # Or volbench would reuse the last job's margins.
    with _copy_of(inputs) as folder, chdir(folder):
        began = time.process_time()
        job.call()
        return time.process_time() - began


def as_command(job: Backtest | Command, inputs: Path) -> float:
    with _copy_of(inputs) as folder:
        return volbench(folder, *job.arguments).processor_seconds


def print_kind(kind: str, own: Mapping[str, Backtest | Command], inputs: Mapping[str, Path], commands: bool) -> None:
    """The dearest comes first, by the larger of its two ratios."""
    sizes = ["small", "large"]
    timed = {name: {size: in_python(job, folder) for size, folder in inputs.items()} for name, job in own.items()}
    seconds = pd.DataFrame(timed).T[sizes]
    ratios = seconds / seconds.min()
    print()
    header(kind, *(f"{size}: {title}" for size in sizes for title in ("ratio", "Python, s", "command, s")))
    for name in ratios.max(axis=1).sort_values(ascending=False).index:
        cells = []
        for size in sizes:
            start_up_counts = commands and seconds[size][name] < _LONG_SECONDS
            whole = f"{as_command(own[name], inputs[size]):.1f}" if start_up_counts else ""
            cells += [f"{ratios[size][name]:.1f}", f"{seconds[size][name]:.3f}", whole]
        row(name, *cells)


def main() -> None:
    every, parser = jobs(), command_line(__doc__)
    add_selection(parser, "kind", every)
    parser.add_argument("--python-only", action="store_true", help="start no process for each job")
    arguments = parser.parse_args()
    one_core()
    hide_notices()
    sets = {
        "warm-up": factors()[:1040].iloc[:, :2],
        "small": factors()[-1250:].iloc[:, :3],
        "large": last_stocks(6)[-1750:],
    }
    with tempfile.TemporaryDirectory() as folder:
        inputs = {size: write_inputs(Path(folder) / size, data) for size, data in sets.items()}
        for kind in arguments.kinds:
            print_kind(kind, every[kind], inputs, commands=not arguments.python_only)


if __name__ == "__main__":
    main()
