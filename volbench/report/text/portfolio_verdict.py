"""What the verdict says of a portfolio's risk and costs."""

from collections.abc import Sequence

from volbench.api import wording
from volbench.report.stored.groups import Group
from volbench.report.stored.portfolios import PortfolioPerformance
from volbench.report.text.portfolios import figure_cells


def _figure(own: PortfolioPerformance, name: str, model: str) -> str:
    return figure_cells(name, [own.value(name, model)], own.terms[model])[0].text


def performance_sentences(group: Group, portfolio: str, model: str, ties: Sequence[str]) -> list[str]:
    """What the recommended model's portfolio risks and pays."""
    own = (group.performance or {}).get(portfolio)
    if own is None or model not in own.terms or own.value("volatility", model) is None:
        return []
    volatility = f"Its volatility is {_figure(own, 'volatility', model)} a year"
    equal = next(
        (other for other in own.equal_rivals(group.portfolios) if other.value("volatility", other.first)), None
    )
    if (removed := own.value("hedging_effectiveness", model)) is not None:
        volatility += f", and the hedge {'removes' if removed >= 0 else 'adds'} {abs(removed):.1%} of the variance"
    elif own.value("tracking_error", model) is not None:
        volatility += f", and its tracking error {_figure(own, 'tracking_error', model)}"
    elif equal:
        volatility += f", against {_figure(equal, 'volatility', equal.first)} with equal weights"
    sentences = [f"{volatility}."]
    if (turnover := own.value("turnover", model)) is None:
        return sentences
    trades = f"It trades {turnover:,.1f} times its value a year"
    if not own.terms[model].cost:
        return [*sentences, f"{trades}, and no cost was charged: set the rule's cost."]
    if own.value("compound_return", model) is None:
        left = f"a mean return of {_figure(own, 'net_return', model)}"
    else:
        left = f"a compounded return of {_figure(own, 'compound_return', model)}"
    sentences.append(f"{trades}, which costs {_figure(own, 'costs', model)} and leaves {left}.")
    costs = {m: cost for m in (model, *ties) if (cost := own.value("costs", m)) is not None}
    cheapest = min(costs, key=costs.__getitem__, default=model)
    if _figure(own, "costs", cheapest) != _figure(own, "costs", model):
        sentences.append(f"Of those tied with it, {cheapest} pays less: {_figure(own, 'costs', cheapest)}.")
    return sentences


def ruin(group: Group, portfolio: str, model: str) -> list[str]:
    own = (group.performance or {}).get(portfolio)
    day = own.ruined.get(model) if own else None
    return [f"its portfolio lost all its wealth on {wording.day(day)}"] if day else []


def calmer_after_costs(group: Group, portfolio: str, model: str) -> list[str]:
    """The ranking is by the returns as the data has them, and the ledger's are simple and net of costs."""
    own = (group.performance or {}).get(portfolio)
    if own is None or own.objective or model not in own.terms or group.condemned(own.first):
        return []
    lowest = _figure(own, "volatility", own.first)
    if own.value("volatility", own.first) is None or lowest == _figure(own, "volatility", model):
        return []
    return [f"in simple returns after costs {own.first} has the lower volatility, {lowest}"]
