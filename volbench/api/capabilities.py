"""Which of the optional methods a plugin has. It is worked out once for each class, and asked nowhere else."""

from functools import lru_cache

#: Each saves work, and is right only beside the code that it was written for. A subclass does not inherit it.
SHORTCUTS = frozenset({"filter_tail", "known_loglik", "window_moments"})
_OWN_CLASS_ONLY = SHORTCUTS | {"fit_uses_shocks", "drift", "day_by_day", "fit_each", "filter_each"}
_FITTING = {
    "fit",
    "filter",
    "filter_blocks",
    "fit_after_margins",
    "fit_correlations",
    "correlations",
    "scaled_correlations",
}
# Each answers in place of a plainer method. A subclass that writes only the plainer one is served by that.
_IN_PLACE_OF = {
    "filter_blocks": "filter",
    "log_density": "portfolio",
    "uncertainty": "scores",
    "scaled_correlations": "correlations",
    "correlation_uncertainty": "correlation_scores",
}


def can(plugin: object, method: str) -> bool:
    """Whether the host may rely on this optional method. If not, it takes the slow and safe way."""
    cls: type = type(plugin)
    return method in capabilities(cls)


@lru_cache(maxsize=1024)
def capabilities(cls: type) -> frozenset[str]:
    """The names that the class writes in place of the API's defaults."""
    found, written_later, by_author = set[str](), set[str](), set[str]()
    for base in cls.__mro__:
        if base.__module__.startswith("volbench.api."):
            continue
        # volbench's own bases write their shortcuts for any subclass that leaves the fitting to them.
        trusted = base is cls or (base.__module__.startswith("volbench.bases.") and not by_author & _FITTING)
        names = vars(base).keys() if trusted else vars(base).keys() - _OWN_CLASS_ONLY
        found.update(name for name in names if _IN_PLACE_OF.get(name) not in written_later)
        written_later.update(names)
        if not base.__module__.startswith("volbench.bases."):
            by_author.update(names)
    return frozenset(found)
