"""The benchmarks that reach below the public API still run. No time is judged."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from experiments.benchmarks import gradients, horizons, wide
from experiments.benchmarks.common import simulated
from volbench import cli


@pytest.mark.parametrize("spec", gradients.SMALL + gradients.ANY_SIZE)
def test_each_gradient_is_timed_where_the_likelihood_is_finite(spec, monkeypatch):
    rows = simulated(200, 4).to_numpy()
    likelihood, values = gradients.likelihood_of(spec, np.ascontiguousarray(rows / rows.std(axis=0))), []
    monkeypatch.setattr(gradients.timeit, "timeit", lambda call, number: values.append(call()) or 1.0)
    gradients.milliseconds(likelihood)
    (alone, _), (both, gradient) = values[:2]
    np.testing.assert_allclose(alone, both)
    assert np.isfinite(np.r_[both, gradient]).all()


@pytest.mark.parametrize("spec", ["dcc", "bekk:structure=diagonal"])
def test_the_timed_paths_are_as_many_as_the_time_is_divided_by(spec, monkeypatch):
    answers = []
    monkeypatch.setattr(horizons, "seconds", lambda call, repeats: answers.append(call()) or 1.0)
    horizons.path_day(simulated(1010, 3), spec)
    (losses, _), blocks = answers
    assert len(losses) == 1000
    assert sum(returns.size for returns, _ in blocks) == 3 * horizons.PATHS * horizons.DAYS


def test_the_wide_benchmark_has_a_job_for_every_shipped_plugin_and_command():
    jobs = wide.jobs()
    commands = jobs.pop("command")
    listed = json.loads(CliRunner().invoke(cli.main, ["plugins", "list", "--format=json"]).stdout)
    shipped = {(plugin["kind"], plugin["name"]) for plugin in listed if "(volbench " in plugin["origin"]}
    assert {(kind, name) for kind, own in jobs.items() for name, job in own.items() if name in str(job)} == shipped
    assert set(commands) == set(wide.COMMANDS)
    assert {name.split()[0] for name in commands} == set(cli.main.list_commands(None))
