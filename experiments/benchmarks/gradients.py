"""What the exact gradient adds to one evaluation of each model's likelihood."""

import timeit
from typing import Any

import numpy as np

import volbench as vb
from experiments.benchmarks.common import header, one_core, returns, row
from volbench.host import Registry, parse_spec
from volbench_models.shared.likelihood import points

SMALL = (
    "bekk",
    "bekk:targeting=true,asymmetric=true",
    "dcc:structure=full",
    "ch-bekk:structure=full",
    "ch-dcc:structure=full",
)
ANY_SIZE = (
    "bekk:structure=scalar",
    "bekk:structure=diagonal",
    "bekk:structure=scalar,likelihood=composite",
    "dcc",
    "dcc:variant=corrected",
    "dcc:variant=asymmetric",
    "dcc:likelihood=composite",
    "ch-bekk",
    "ch-dcc",
    "qfdcc",
    "qfdcc:structure=block",
)


def likelihood_of(spec: str, rows: np.ndarray) -> Any:
    assets = [str(i) for i in range(rows.shape[1])]
    name, options = parse_spec(spec)
    if name == "qfdcc":
        options["groups"] = {"odd": assets[1::2], "even": assets[::2]}
    model: Any = Registry().build(vb.Model, name, options).for_assets(assets)
    if hasattr(model, "second_stage"):
        return model.second_stage(rows)
    return model._likelihood(rows, np.ones(len(assets))) if name == "bekk" else model._likelihood(rows)


def milliseconds(likelihood: Any) -> list[float]:
    x = points(likelihood.starts())[0]
    calls = [lambda: likelihood.losses(x, gradient=False), lambda: likelihood.losses(x)]
    return (1e3 * np.min([[timeit.timeit(call, number=1) for call in calls] for _ in range(30)], axis=0)).tolist()


def main() -> None:
    one_core()
    values = returns("sectors20_returns", 3400, 20).to_numpy()
    header("Model", "Assets", "Value, ms", "Value and gradient, ms", "Ratio")
    for spec, n in [(spec, 3) for spec in SMALL + ANY_SIZE] + [(spec, 20) for spec in ANY_SIZE]:
        alone, both = milliseconds(likelihood_of(spec, np.ascontiguousarray(values[:, :n] / values[:, :n].std(axis=0))))
        row(f"`{spec}`", n, f"{alone:.2f}", f"{both:.2f}", f"{both / alone:.1f}")


if __name__ == "__main__":
    main()
