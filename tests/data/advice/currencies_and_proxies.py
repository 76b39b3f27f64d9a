"""The refusals of series that are completed by an exchange rate or a proxy."""

from tests.data.advice.case import Both, Case
from tests.data.samples import DATES, PRICES, RETURNS, log_returns


def converted(prices):
    return log_returns(prices[["Alpha"]].mul(prices["Gamma"], axis=0))


def standing_in(proxy):
    """The returns of LISTED, whose Alpha moves as `proxy` does until it has two prices."""
    return RETURNS.assign(Alpha=RETURNS["Alpha"].where(DATES[1:] > DATES[10], RETURNS[proxy]))


# Gamma is the exchange rate of Alpha.
ABROAD = {"columns": "Alpha", "currency": {"Alpha": "Gamma"}}
HOLIDAY = PRICES.assign(Gamma=PRICES["Gamma"].drop(DATES[3]))
LISTED = PRICES.assign(Alpha=PRICES["Alpha"][10:])
EMPTY, OTHERS = PRICES.assign(Alpha=None).to_csv(), RETURNS[["Béta", "Gamma"]]

CASES = [
    Case(
        "converts prices, and these are returns",
        RETURNS,
        [(PRICES, converted(PRICES)), (Both(converted(PRICES), {"currency": None}), converted(PRICES))],
        options=ABROAD,
    ),
    Case(
        "only a price can be converted",
        PRICES,
        [({"currency": None}, PRICES[["Alpha"]].diff()[1:])],
        options=ABROAD | {"differences": ["Alpha"]},
    ),
    Case(
        "the rate Gamma is 0 on 2021-01-07",
        HOLIDAY.fillna(0),
        [(PRICES, converted(PRICES))],
        options=ABROAD,
    ),
    # The two options that this one spells out give different returns.
    Case(
        "there is no rate Gamma on that day",
        HOLIDAY,
        [(PRICES, converted(PRICES))],
        converted(HOLIDAY.dropna()),
        ABROAD,
        untrue=("fill",),
    ),
    Case("carry it over its holidays", HOLIDAY, [], converted(HOLIDAY.ffill()), ABROAD, untrue=("Gamma",)),
    Case(
        "Béta is on both sides of proxy",
        LISTED,
        [({"proxy": {"Alpha": "Gamma", "Béta": "Gamma"}}, standing_in("Gamma"))],
        options={"proxy": {"Alpha": "Béta", "Béta": "Gamma"}},
    ),
    Case("Leave it out of currency", EMPTY, [({"currency": None}, OTHERS)], options={"currency": {"Alpha": "Gamma"}}),
    Case(
        "Alpha has no values on the dates read",
        PRICES.assign(Alpha=0),
        expected=OTHERS,
        options={"proxy": {"Alpha": "Béta"}, "kind": "prices"},
    ),
    Case(
        "Gamma cannot stand in for Alpha",
        LISTED,
        [({"proxy": {"Alpha": "Béta"}}, standing_in("Béta") * [1, 1, -1])],
        options={"proxy": {"Alpha": "Gamma"}, "invert": "Gamma"},
    ),
    Case(
        "Choose a proxy that reaches that day",
        LISTED.assign(Gamma=PRICES["Gamma"][:3]),
        [({"proxy": {"Alpha": "Béta"}}, standing_in("Béta")[["Alpha", "Béta"]])],
        options={"proxy": {"Alpha": "Gamma"}, "columns": ["Alpha", "Béta"]},
    ),
]
