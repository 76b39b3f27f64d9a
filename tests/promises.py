"""The numbers that each built-in plugin's `revision` promises, and the toolkit's.

After raising a revision, or adding a plugin, run `python -m tests.promises`. It will not record new numbers under an
old version.
"""

import json
from pathlib import Path

import numpy as np

import volbench as vb
from tests import running
from volbench import numerics, testing
from volbench.data import demo_prices
from volbench.engine.portfolios.risk import make_cases
from volbench.host import Identities, identity
from volbench.host.identity import has_revision

FILE = Path(__file__).with_suffix(".json")
DATA = testing.simulate_returns(520, seed=4)
# Optimisers stop a little apart on different processors.
TOLERANCE = 2e-3
VARIANTS = [
    "bekk:structure=diagonal,asymmetric=true",
    "bekk:structure=scalar,targeting=true,shrinkage=auto",
    "bekk:structure=scalar,likelihood=composite",
    "dcc:variant=corrected",
    "dcc:variant=asymmetric,shrinkage=auto",
    "dcc:likelihood=composite",
    "structural-bekk:structure=scalar",
]
# Full BEKK has rival maxima on so few days, and a rounding error may choose among them.
STEADIER = {"bekk": "bekk:structure=scalar", "structural-bekk": "structural-bekk:structure=diagonal"}


def entries():
    """By key: the plugin whose revision is promised, and the model and the rule that show its numbers."""
    registry, found = running.registry(), {}
    for base, use in {
        vb.Model: "{}",
        vb.Margin: "ccc:margins={}",
        vb.Mean: "ewma",
        vb.Shocks: "ewma:shocks={}",
        vb.PortfolioRule: "",
    }.items():
        names = [name for name, (claim, *_) in registry.claims[base].items() if claim.built_in]
        names = [name for name in names if name != "positions"]  # It only names a file, which the host reads.
        names = [name for name in names if name != "imported"]  # Its runs are known by their numbers.
        names = [{"hedge": "hedge:asset=A", "tracking": "tracking:benchmark=A"}.get(name, name) for name in names]
        for spec in [STEADIER.get(name, name) for name in names] + VARIANTS * (base is vb.Model):
            plugin = registry.build(base, spec)
            assert has_revision(plugin), f"{spec} needs a revision of its own"
            found[f"{base.__name__} {spec}"] = plugin, use.format(spec) or "ewma", "equal" if use else spec
    return found | {
        "Model bekk on oil": (registry.build(vb.Model, "bekk"), "bekk", None),
        "toolkit": None,
        "engine": None,
    }


def record(key, entry):
    if key == "toolkit":
        fits = [numerics.fit_garch(DATA[a].to_numpy()[:days], asymmetric=True) for a in DATA for days in (120, 500)]
        best = numerics.minimize(lambda x: (np.cosh(x[0] - 1), np.sinh(x - 1)), [[0.0]], -3, 3)
        numbers = [*(fit.loglik for fit in fits), best.x[0], numerics.fit_student(DATA["A"].to_numpy() ** 2, 1)]
        return {"version": identity.TOOLKIT_REVISION, "numbers": numbers}
    if key == "engine":
        means = running.run(DATA, "ewma", window=500, mean="var(2)").forecasts.means
        return {"version": identity.ENGINE_REVISION, "numbers": means[-1].tolist()}
    plugin, model, rule = entry
    if rule is None:
        returns = vb.read_returns(demo_prices()[["SP500", "WTI"]][:2001], kind="prices")
        fit = vb.fit(returns, model, kind="returns")
        numbers = [*fit.forecast.to_numpy().diagonal()]
    else:
        mean = plugin if isinstance(plugin, vb.Mean) else "constant"
        finished = running.run(DATA, model, window=500, refit_every=10, mean=mean)
        (case,) = make_cases(finished, [running.by_rule(rule, tuple(DATA))], [0.05], 0)
        numbers = [*case.var[[0, 9, 19]], case.es[-1], *finished.forecasts.covariances[-1].diagonal()]
    return {"version": Identities(running.registry()).version(plugin), "numbers": [float(x) for x in numbers]}


def broken(then, now):
    """Whether the numbers have changed and the version has not."""
    return then["version"] == now["version"] and not np.allclose(
        now["numbers"], then["numbers"], rtol=TOLERANCE, atol=0
    )


if __name__ == "__main__":
    old = json.loads(FILE.read_text()) if FILE.exists() else {}
    new = {key: record(key, entry) for key, entry in entries().items()}
    if changed := [key for key in new if key in old and broken(old[key], new[key])]:
        raise SystemExit(f"The numbers of {', '.join(changed)} have changed. Raise the revision first.")
    kept = {key: old[key] if old.get(key, {}).get("version") == now["version"] else now for key, now in new.items()}
    FILE.write_text("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(kept[key])}" for key in kept) + "\n}\n")
