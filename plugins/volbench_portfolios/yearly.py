"""Options that are stated for a year."""

import volbench as vb


def require_year(periods_per_year: float | None) -> float:
    if periods_per_year is None:
        raise vb.InputError(
            "the rule has a yearly figure, and the dates so far do not show how many rows make a year. Use a window "
            "of more than a week."
        )
    return periods_per_year
