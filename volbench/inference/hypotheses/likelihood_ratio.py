"""Likelihood ratios against nested models, with p-values from a bootstrap of the nested model.

The chi-square law needs normal shocks, one stage of estimation, and a null that is no boundary and leaves every
parameter identified. Hardly any pair of covariance models has all that.
"""

import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np
from scipy.special import chdtrc, stdtr

from volbench import numerics
from volbench.api.errors import PluginError, VolbenchError
from volbench.api.model import Model, Restriction
from volbench.api.plugin import default_label
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.fitting.refit import fit_sample
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.run import Run
from volbench.inference.hypotheses.bootstrap import FEWEST_DRAWS, Bootstrap
from volbench.inference.hypotheses.draws import draws_of
from volbench.inference.hypotheses.resampling import Resampler
from volbench.inference.hypotheses.row import HypothesisTest

# How far the optimisers' tolerance can leave a model below one that it nests.
_ROUNDING = 0.01
_DEFAULT_DRAWS = (199, 99, 49)  # The first that is within the budget.
_BUDGET = 1e9  # In the units of `default_draws`: about ten seconds.
_FAR = 0.001
_SLOW_SECONDS = 1
_FAILURES = (VolbenchError, FloatingPointError, np.linalg.LinAlgError)


def likelihood_ratio(estimate: Estimate, restriction: Restriction, bootstrap: Bootstrap) -> HypothesisTest:
    """A row for the table of tests, which says so if the restricted fit fails."""
    try:
        null = fit_nested(estimate, restriction.model)
    except VolbenchError as error:
        return HypothesisTest(_title(restriction), note=f"the restricted fit failed: {error}")
    return ratio_test(estimate, null, restriction, bootstrap)


def fit_nested(estimate: Estimate, model: Model) -> Estimate:
    """`model` fitted to the same data, with its likelihood checked."""
    run = estimate.run
    null = fit_sample(make_run(run.history, model, run.backtest, default_label(model)), loud=True)
    _maximised(null)
    return null


def _title(restriction: Restriction) -> str:
    return f"likelihood ratio against {default_label(restriction.model)}"


def ratio_test(
    estimate: Estimate, null: Estimate, restriction: Restriction, bootstrap: Bootstrap, *, asked: bool = False
) -> HypothesisTest:
    """The test of `null`, the restriction's fit. One that the user `asked` for is bootstrapped even if that is slow."""
    run, name = estimate.run, _title(restriction)
    gain, df = _maximised(estimate) - _maximised(null), free_numbers(estimate) - free_numbers(null)
    if df <= 0:
        return HypothesisTest(name, note="on these assets it has no fewer parameters")
    if gain < -_ROUNDING:
        return HypothesisTest(
            name, None, df, note=f"its log-likelihood is higher by {-gain:.3g}, so this fit is no maximum"
        )
    statistic = 2 * max(gain, 0)
    if (most := bootstrap.draws) is None:
        most = default_draws(estimate, null) or (_DEFAULT_DRAWS[-1] if asked else 0)
    if other := restriction.answered_by:
        p_value, method = None, f'the classical statistic; "{other}" is the test of this null'
    elif moving := [name for name in run.input_names if run.history.input(name).known == "close"]:
        # A calendar may stay as it is while the returns are drawn again, and a measure of the same days may not.
        p_value, method = None, f"no p-value: a bootstrap would have to draw the input {moving[0]} with the returns"
    elif most:
        wide = replace(run, model=restriction.within.for_assets(run.history.assets)) if restriction.within else run
        with closing(null_ratios(wide, null, bootstrap, most, from_law=_restricts_law(estimate, null))) as ratios:
            draws = warn_if_slow(ratios, estimate, name, most)
            p_value, method = bootstrap_p_value(statistic / inflation(null), df, draws, most)
    else:
        p_value, method = None, without_bootstrap(bootstrap)
    notes = [method, restriction.note]
    notes += [f"{e.run.label} did not converge" for e in (estimate, null) if e.fit.status == "not-converged"]
    return HypothesisTest(name, statistic, df, p_value, "; ".join(filter(None, notes)))


def without_bootstrap(bootstrap: Bootstrap) -> str:
    return (
        "no p-value: the chi-square law does not hold, and the bootstrap "
        f"{'is off' if bootstrap.draws == 0 else 'would be slow'}. Ask for it with --bootstrap-draws 199"
    )


def inflation(null: Estimate) -> float:
    """About how much fat tails enlarge a Gaussian likelihood ratio: the shocks' kurtosis over the normal law's.

    Divided by it, a ratio depends less on how many crashes its sample has, which a bootstrap cannot reproduce.
    """
    if null.joint_law:
        return 1.0
    return float(np.mean(null.distances**2) / np.mean(null.distances) ** 2) * null.n / (null.n + 2)


def _maximised(estimate: Estimate) -> float:
    return estimate.loglik if estimate.joint_law else estimate.gaussian_loglik


def free_numbers(estimate: Estimate) -> int:
    """How many numbers were estimated to reach `_maximised`: the shock law's too, if the fit was joint."""
    return estimate.size + _free_in_law(estimate)


def _free_in_law(estimate: Estimate) -> int:
    return estimate.joint_law.n_free if estimate.joint_law else 0


def _restricts_law(estimate: Estimate, null: Estimate) -> bool:
    return _free_in_law(null) < _free_in_law(estimate)


def default_draws(estimate: Estimate, null: Estimate) -> int:
    """As many draws as the budget allows, or 0. Work is counted and not timed, so that every run gives one answer."""
    iterations = 10 * estimate.size if estimate.fit.iterations is None else estimate.fit.iterations
    passes = iterations + (null.fit.iterations or 0) + 50  # The last are those that simulate the sample.
    if estimate.run.model.fit_uses_shocks():  # A joint fit follows another, and its passes cost several of those.
        passes += 50 * estimate.size
    work = passes * (estimate.n_obs * estimate.n**2 + 50_000)  # A pass has a fixed cost too.
    return next((draws for draws in _DEFAULT_DRAWS if draws * work <= _BUDGET), 0)


def null_ratios(
    wide: Run, null: Estimate, bootstrap: Bootstrap, count: int, *, from_law: bool = False
) -> Generator[float, None, None]:
    """The statistic over its `inflation` on samples from `null`, fitted as the data were. NaN if that fails.

    A null about the shock law needs shocks `from_law`. The data's own would have the data's tails, and not the null's.
    """
    return draws_of(partial(_null_ratio, wide, null, Resampler(null), from_law), count, bootstrap, wide.history)


def _null_ratio(wide: Run, null: Estimate, resampler: Resampler, from_law: bool, random: np.random.Generator) -> float:
    try:
        sample = _sample_from_law(null, resampler, random) if from_law else resampler.sample(random)
        high, low = (fit_sample(replace(run, history=sample)) for run in (wide, null.run))
        return 2 * float(np.maximum(_maximised(high) - _maximised(low), 0)) / inflation(low)
    except _FAILURES:
        return np.nan


def warn_if_slow(draws: Iterable[float], estimate: Estimate, test: str, most: int) -> Iterator[float]:
    """The `draws`, with a warning if the second takes long. The first may compile kernels."""
    began = time.perf_counter()
    for count, draw in enumerate(draws, 1):
        if count == 2 and (seconds := time.perf_counter() - began) > _SLOW_SECONDS:
            estimate.warn(f'the bootstrap of "{test}" takes {seconds:.0f} s for each of up to {most} samples.')
        began = time.perf_counter()
        yield draw


def _sample_from_law(null: Estimate, resampler: Resampler, random: np.random.Generator) -> History:
    history = null.run.history
    shocks = null.shock_law().draw(np.tile(np.eye(null.n), (len(history.values), 1, 1)), random)
    if shocks is None:
        raise PluginError(f"the shock law {null.run.shocks.name} cannot draw whole vectors.")
    return replace(history, values=resampler.path(shocks))


def bootstrap_p_value(statistic: float, df: int, ratios: Iterable[float], most: int) -> tuple[float | None, str]:
    """The p-value from up to `most` ratios under the null, and how it was found. It reads only those that it needs."""
    ratios, failures = iter(ratios), []
    first = np.array(list(islice(ratios, max(FEWEST_DRAWS, most // 10))))
    if _is_far(statistic, df, first):
        return _FAR, f"at most this: far beyond all of {len(first)} bootstrap samples"

    def usable() -> Iterator[float]:
        for count, ratio in enumerate(chain(first, ratios), 1):
            if np.isfinite(ratio):
                yield ratio + 2 * _ROUNDING  # Ratios that differ by the optimisers' tolerance are ties.
                continue
            failures.append(count)
            if len(failures) > max(count, len(first)) / 5:
                return

    p_value, used = numerics.simulated_p_value(statistic, usable(), max(10, most // 20))
    tried = used + len(failures)
    if failures and len(failures) > max(failures[-1], len(first)) / 5:
        return None, f"no p-value: {len(failures)} of {tried} bootstrap samples could not be simulated or fitted"
    left_out = f", without {len(failures)} that failed" if failures else ""
    return p_value, f"from {used} bootstrap samples{left_out}"


def _is_far(statistic: float, df: int, ratios: np.ndarray) -> bool:
    """Whether more draws would be wasted, as they are on most real data.

    The statistic must be over twice the largest of them, and beyond the point `_FAR` of the chi-square law and of a
    prediction interval for log(1 + ratio), whose tail is far heavier.
    """
    if not statistic > 2 * ratios.max() or chdtrc(df, statistic) > _FAR:
        return False
    logs = np.log1p(ratios)
    spread = max(logs.std(ddof=1), 1e-12) * np.sqrt(1 + 1 / len(logs))
    return bool(stdtr(len(logs) - 1, (logs.mean() - np.log1p(statistic)) / spread) < _FAR)
