"""Refusals of a window that is too short, or has too few or too many assets, for a model."""

import volbench as vb


def require_rows(n_obs: int, parameters: int, n: int) -> None:
    """Refuse a window that cannot tell the parameters apart."""
    needed = max(50, 2 * n, -(-5 * parameters // n))
    if n_obs < needed:
        raise vb.InputError(
            f"{n_obs} residuals are too few for {parameters} parameters on {n} assets. "
            f"Fit on {needed} or more, with a longer window or more data, or choose a smaller model."
        )


def require_assets(n: int, fewest: int, most: int, what: str, instead: str) -> None:
    """Refuse a number of assets outside the model's limits."""
    if n < fewest:
        raise vb.InputError(f"{what} needs at least {fewest} assets, and the data has {n}. Add a series, or use bekk.")
    if n > most:
        raise vb.InputError(f"{what} takes at most {most} assets, and the data has {n}. Use fewer columns{instead}.")


def require_target_rows(n_obs: int, n: int) -> None:
    """Refuse a window too short for a fit that inverts no n by n matrix: it needs only a well-conditioned target."""
    if n_obs < (needed := max(50, -(-3 * n // 2))):
        raise vb.InputError(
            f"{n_obs} residuals are too few for the variances and correlations of {n} assets. "
            f"Fit on {needed} or more, with a longer window or more data, or use fewer assets."
        )
