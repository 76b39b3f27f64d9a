"""The losses and scores of the whole covariance, from evaluators that may see only a block of days at a time."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from volbench.api.capabilities import can
from volbench.api.evaluator import CovarianceCase, Evaluator, Score
from volbench.engine.scoring.calls import collect, is_day_by_day, recall, skip
from volbench.engine.scoring.proxy import Proxies
from volbench.engine.scoring.results import NO_PAST, Key, Past, Scored

_NEEDS_ALL = "it needs the matrices of all days at once, and so keep_forecasts = true and data with no gaps"


class CovarianceScores:
    """Daily losses are joined. A score that is no summary of one exists only if all days came as one block.

    first: the row from which it needs the forecasts. The past's losses are kept if all evaluators work day by day.
    """

    def __init__(self, evaluators: Mapping[str, Evaluator], seed: int, proxies: Proxies, past: Past = NO_PAST) -> None:
        self._proxies = proxies
        self._evaluators = {name: one for name, one in evaluators.items() if can(one, "evaluate_covariance")}
        self._seed, self._blocks = seed, {name: list[Scored]() for name in self._evaluators}
        known = {name: [loss for key, loss in past.losses if key.evaluator == name] for name in self._evaluators}
        self._of_densities = [name for name, one in self._evaluators.items() if "log_density" in one.needs]
        # By evaluator, why it is skipped. A density that the past lacked is still lacking.
        self._skipped = {
            name: past.notes[name] for name in self._of_densities if name in past.notes and not known[name]
        }
        resumed = all(known[name] and is_day_by_day(one) for name, one in self._active().items())
        self.first = past.rows if resumed else 0
        for name, evaluator in self._active().items() if resumed else ():
            self._blocks[name].append(block := Scored(np.empty(0)))
            recall(block, Key(None, None, name), evaluator, known[name])

    def _active(self) -> dict[str, Evaluator]:
        return {name: one for name, one in self._evaluators.items() if name not in self._skipped}

    @property
    def wants_densities(self) -> bool:
        return any(name not in self._skipped for name in self._of_densities)

    def add(
        self,
        dates: np.ndarray,
        assets: tuple[str, ...],
        residuals: np.ndarray,
        covariances: np.ndarray,
        log_density: np.ndarray | str | None,
    ) -> None:
        """In place of `log_density`, a text says why there is none."""
        residuals.flags.writeable = covariances.flags.writeable = False
        case = CovarianceCase(dates=dates, assets=assets, residuals=residuals, covariances=covariances, seed=self._seed)
        if isinstance(log_density, str):
            self._skipped = dict.fromkeys(self._of_densities, log_density) | self._skipped
        else:
            case = replace(case, log_density=log_density)
        for name, evaluator in self._active().items():
            if not ((blocks := self._blocks[name]) and blocks[-1].errors):
                blocks.append(Scored(dates))
                inputs = self._proxies.of(evaluator, case)
                collect(blocks[-1], Key(None, None, name), evaluator, "evaluate_covariance", case, inputs=inputs)

    def join(self, scored: Scored) -> None:
        """Add the results over all blocks to `scored`."""
        for name, note in self._skipped.items():
            skip(scored, Key(None, None, name), self._evaluators[name], note)
        for blocks in map(self._blocks.__getitem__, self._active()):
            whole = blocks[-1] if len(blocks) == 1 or blocks[-1].errors else _joined(blocks, scored.dates)
            scored.losses += whole.losses
            # An error leaves no result for any day, whichever block it came in.
            scored.scores += [(k, replace(s, n=len(scored.dates)) if whole.errors else s) for k, s in whole.scores]
            scored.metrics |= whole.metrics
            scored.errors += [error for error in whole.errors if error not in scored.errors]


def _joined(blocks: list[Scored], dates: np.ndarray) -> Scored:
    whole, summaries = Scored(dates), dict[str, float]()
    by_metric = [{loss.metric: loss.values for _, loss in block.losses} for block in blocks]
    scores = [{score.metric: score for _, score in block.scores} for block in blocks]
    for key, loss in blocks[0].losses:
        if all(loss.metric in found for found in by_metric):
            values = np.concatenate([found[loss.metric] for found in by_metric])
            whole.losses.append((key, replace(loss, values=values)))
            # An evaluator may give a score of its own under the name of a loss.
            if (summary := loss.summary) and all(
                (own[loss.metric].value, own[loss.metric].p_value) == (getattr(found[loss.metric], summary)(), None)
                for own, found in zip(scores, by_metric, strict=True)
            ):
                summaries[loss.metric] = float(getattr(values, summary)())
    for key, metric in dict.fromkeys((key, score.metric) for block in blocks for key, score in block.scores):
        note = None if metric in summaries else _NEEDS_ALL
        whole.scores.append((key, Score(metric, summaries.get(metric), n=len(dates), note=note)))
    whole.metrics = {key: metric for block in blocks for key, metric in block.metrics.items()}
    return whole
