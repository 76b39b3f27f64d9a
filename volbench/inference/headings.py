"""What tells fits apart when they stand side by side, and the names under which they share rows."""

import re
from collections.abc import Callable, Sequence

from volbench.api.errors import InputError
from volbench.api.plugin import option_text
from volbench.api.wording import listing
from volbench.inference.statistics import FitStatistics
from volbench.inference.summary import span


def require_fits(results: Sequence[object]) -> None:
    if strangers := [result for result in results if not isinstance(result, FitStatistics)]:
        raise InputError(f"a table takes results of volbench.fit, one by one, and not a {type(strangers[0]).__name__}.")


def headings(results: Sequence[FitStatistics]) -> list[str]:
    """Each model's name, and whichever of its options, mean, assets and period differ among the fits."""

    def differing(describe: Callable[[FitStatistics], str]) -> list[str]:
        texts = list(map(describe, results))
        return texts if len(set(texts)) > 1 else [""] * len(texts)

    parts = [
        [_variant(result, results) for result in results],
        differing(lambda result: f"mean {result.mean}"),
        differing(lambda result: listing(result.forecast, 3).replace(", ", "/")),
        differing(lambda result: result._period or _years(result)),
    ]
    if len(set(zip(*parts, strict=True))) < len(results):
        parts[-1] = differing(lambda result: result._period or span(result))
    return [", ".join(filter(None, own)) for own in zip(*parts, strict=True)]


def by_position(results: Sequence[FitStatistics]) -> bool:
    """Whether the fits are of as many assets, but of different ones, so that rows go by the assets' places."""
    assets = {frozenset(result.forecast) for result in results}
    return len(assets) > 1 and len(set(map(len, assets))) == 1


def positional(result: FitStatistics) -> Callable[[str], str]:
    """Turns a name such as A[WTI->CAD], CAD(-1)[WTI] or "variance of WTI" into one with the assets' places."""
    places = {asset: str(place) for place, asset in enumerate(result.forecast, 1)}
    asset = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    within = re.compile(rf"(?:(?<=[\[,>])|(?<= of ))(?:{asset})(?=[\],]|->|$)|^(?:{asset})(?=\(-\d+\)\[)")
    return lambda name: within.sub(lambda found: places[found[0]], name)


def _variant(result: FitStatistics, results: Sequence[FitStatistics]) -> str:
    """As "bekk diagonal" beside "bekk full"."""
    model, words = result.model, [result.label.partition(":")[0]]
    own = model.model_dump(mode="json")
    others = [other.model.model_dump(mode="json") for other in results if type(other.model) is type(model)]
    for key, value in sorted(own.items(), key=lambda item: item[0] == "shocks"):
        if value is False or all(other.get(key) == value for other in others):
            continue
        words.append(key if value is True else value if isinstance(value, str) else option_text({key: value}))
    return " ".join(words)


def _years(result: FitStatistics) -> str:
    return " to ".join(dict.fromkeys(str(date.year) for date in result.residuals.index[[0, -1]]))
