"""What it takes to state a ledger's figures for a year."""

import volbench as vb

_TRADING_DAYS = 252
SET_UNIT = (
    'how the returns are written is not fully known; set unit = "percent" or "decimal", and returns = "log" or '
    '"simple", for the data'
)


def periods_per_year(ledger: vb.Ledger, given: float | None, evaluator: str) -> tuple[float, str]:
    """The rows in a year, or zero if they are unknown, and a note that says where the number is from."""
    rows, advice = f"{ledger.period}s", f"set {evaluator}:periods_per_year"
    if given:
        return given, f"at {given:,g} {rows} a year, as set"
    if year := ledger.periods_per_year:
        return year, f"at {year:,g} {rows} a year, counted from the dates"
    if ledger.period == "day":
        return _TRADING_DAYS, f"at {_TRADING_DAYS} days a year, since the dates do not show how many; {advice}"
    return 0, f"the dates span less than a week, which does not show the rows in a year; {advice}"
