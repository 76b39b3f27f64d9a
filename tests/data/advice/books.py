"""The refusals of a file of positions."""

from dataclasses import dataclass

import pandas as pd

from tests.data.advice.case import Both, Case, Source
from tests.data.samples import DATES, PRICES, WIDE, edited, workbook, write
from volbench.data.book_file import BookFormat, read_book


@dataclass
class Book(Source):
    """The content of a file of positions, or a frame that is written to one. A desk's columns are "desk asset"."""

    content: object

    def read(self, folder, options):
        content = self.content.to_csv(index=False) if isinstance(self.content, pd.DataFrame) else self.content
        amounts, _ = read_book(folder / write(folder, content), BookFormat(**options), list(PRICES), False)
        return amounts.set_axis([" ".join(line).strip() for line in amounts], axis=1)


def sheets(**frames):
    return Book(workbook(**{name: [list(frame), *frame.to_numpy().tolist()] for name, frame in frames.items()}))


def headed(heading):
    return Book(LINES.rename(columns={"amount": heading}))


HELD = pd.DataFrame({"Alpha": [100, 120, 90], "Gamma": [-50, -40, -70]}, DATES[:3])
COLUMNS, LINES = HELD.reset_index(), HELD.rename_axis(columns="asset").stack().rename("amount").reset_index()
# Rows 3 of the wide file and 5 of the long one hold the second amount of Gamma.
WIDE_TEXT, LONG_TEXT, CLOSED = HELD.to_csv(), LINES.to_csv(index=False), HELD.replace(-40, 0)
DESKS = pd.concat([LINES.assign(desk="East"), LINES.assign(desk="West", amount=2 * LINES["amount"])])
BY_DESK = pd.concat([HELD.add_prefix("East "), 2 * HELD.add_prefix("West ")], axis=1)
WITH_TOTAL = pd.concat([DESKS, LINES.assign(desk="Total", amount=3 * LINES["amount"])])
SIDED = LINES.assign(side=["long", "short"] * 3)

CASES = [
    # A column for each asset
    Case("a second table begins", Book(WIDE + "\ndate,A,B,C\n2021-03-01,1,2,3\n"), [({"table": 1}, PRICES)]),
    Case(
        "no amount of Gamma that is a number",
        Book(COLUMNS.assign(Gamma="hedged")),
        [(Book(COLUMNS), HELD), (Book(COLUMNS.assign(Gamma=0)), HELD.assign(Gamma=0))],
    ),
    Case(
        "two columns for Alpha",
        Book(COLUMNS.assign(Alpha=HELD["Alpha"].to_numpy() - 30, ALPHA=30)),
        [(Book(COLUMNS), HELD)],
    ),
    Case(
        "no amount of Gamma on 2021-01-05",
        Book(edited(WIDE_TEXT, 3, 3, "")),
        [(Book(WIDE_TEXT), HELD), (Book(edited(WIDE_TEXT, 3, 3, "0")), CLOSED)],
    ),
    # A row for each position
    Case("no column names the asset of each amount", Book(LINES.drop(columns="asset")), [(Book(LINES), HELD)]),
    Case(
        "as one does in the first sheet",
        sheets(Early=LINES[:2], Late=COLUMNS[1:]),
        [(sheets(Early=LINES[:2], Late=LINES[2:]), HELD)],
        options={"sheet": ["Early", "Late"]},
    ),
    Case(
        "row 5: asset is empty",
        Book(edited(LONG_TEXT, 5, 2, "")),
        [(Book(LINES), HELD), (Book(LINES.drop(3)), HELD.mask(HELD == -40))],
    ),
    Case(
        "row 5: amount is empty",
        Book(edited(LONG_TEXT, 5, 3, "")),
        [(Book(LINES), HELD), (Book(edited(LONG_TEXT, 5, 3, "0")), CLOSED)],
    ),
    Case("Did you mean 'Gamma'", Book(edited(LONG_TEXT, 5, 2, "Gama")), [(Book(LINES), HELD)]),
    Case(
        "has percent signs",
        Book(LINES.assign(amount=LINES["amount"].astype(str) + "%")),
        [(Book(LINES), HELD), (Both(headed("shares"), {"units": "shares"}), HELD)],
    ),
    Case("desk is empty", Book(edited(DESKS.to_csv(index=False), 5, 4, "")), [(Book(DESKS), BY_DESK)]),
    Case(
        "the row is a total",
        Book(WITH_TOTAL),
        [
            (Book(DESKS), BY_DESK),
            (Book(WITH_TOTAL.replace("Total", "Zug")), BY_DESK.join(3 * HELD.add_prefix("Zug "))),
        ],
    ),
    Case("side says short", Book(SIDED.assign(amount=LINES["amount"].abs())), [(Book(SIDED), HELD)]),
    Case("not that of the first row", Book(LINES.assign(currency=["USD", "EUR"] * 3)), [(Book(LINES), HELD)]),
    Case(
        "Add units=shares after its path, or value_column=quantity",
        headed("quantity"),
        [({"units": "shares"}, HELD), ({"value_column": "quantity"}, HELD)],
    ),
    Case(
        "unclear which column has the amounts (net, limit)",
        Book(LINES.rename(columns={"amount": "net"}).assign(limit=500)),
        [(Book(LINES.assign(limit=500)), HELD), ({"value_column": "net"}, HELD)],
    ),
    Case(
        "unclear whether they add up",
        Book(DESKS.rename(columns={"desk": "team"})),
        [(Book(LINES), HELD), ({"desk_column": "team"}, BY_DESK)],
    ),
]
