"""The morning sheet: one model's figures as frames, as text, and as a file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from volbench.api.errors import InputError
from volbench.report.tables.cells import Page
from volbench.report.tables.plain_text import WIDTH, page_lines
from volbench.report.text.sheet import sheet_page
from volbench.report.text.stress import stressed_tables

if TYPE_CHECKING:
    import pandas as pd

#: The positions of a portfolio that a screen lists one by one. A file has them all.
_ON_SCREEN = 60


@dataclass(frozen=True, eq=False, repr=False)
class Sheet:
    """What a risk desk reports of one model. `Forecast.sheet` makes it, and printing it gives the screen.

    campaign, model, approved: the campaign's name, the model's label, and that of the approved model, if any.
    period: the word for a row of the data, such as "day".
    risk: a row for each dataset, portfolio, level, horizon and `measure`, "var" or "es". `value` is today's figure and
        `error` its simulation error. `previous` was issued after the day `since`, and `market`, `refit` and `positions`
        add up to the `change`. `revised` is what revised data or changed settings did, within `revised_in`.
    positions: a row for each dataset, portfolio, level, desk and asset. `amount` is money, a weight, or if
        `sensitivity` is true a result per unit. `var` and `es` are its contributions over one day, with their shares.
    backtest: a row for each dataset, portfolio and level. It has the last day's `result` against its `var`, whether
        that was `issued`, the `hits` of the last 250 `days` with Basel's `zone`, and any `var_rival` or `es_rival` that
        beats the model.
    notes: on the data's age and events, and on the fit.
    stressed: the model's rows of `Forecast.stressed`, or None.

    >>> import volbench as vb
    >>> result = vb.backtest(vb.testing.simulate_returns(days=320), ["ewma"], window=300, kind="returns")
    >>> sheet = vb.forecast(result, level=0.01).sheet()
    >>> sheet.risk["measure"].tolist(), round(float(sheet.positions["var_share"].sum()), 9)
    (['var', 'es'], 1.0)
    """

    campaign: str
    model: str
    approved: str | None
    period: str
    risk: "pd.DataFrame"
    positions: "pd.DataFrame"
    backtest: "pd.DataFrame"
    notes: list[str]
    stressed: "pd.DataFrame | None" = None

    def __repr__(self) -> str:
        return click.unstyle("\n".join(page_lines(page_of(self, on_screen=True), WIDTH)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sheet with all its positions.

        path: ends in .html, .xlsx or .txt.
        """
        path, page = Path(os.path.expanduser(path)), page_of(self)
        try:
            match path.suffix.lower():
                case ".html" | ".htm":
                    from volbench.report.html.templates import render

                    path.write_text(render("sheet.html", page=page), encoding="utf-8")
                case ".xlsx":
                    from volbench.report.tables.workbook import write_page

                    write_page(page, path)
                case ".txt":
                    path.write_text(click.unstyle("\n".join(page_lines(page, WIDTH))) + "\n", encoding="utf-8")
                case _:
                    raise InputError(f"cannot tell the format of {path}. End its name in .html, .xlsx or .txt.")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None


def page_of(sheet: Sheet, *, on_screen: bool = False) -> Page:
    role = {None: "", sheet.model: ", the approved model"}.get(
        sheet.approved, f"; the approved model is {sheet.approved}"
    )
    title = f"{sheet.campaign}: risk under {sheet.model}{role}"
    frames = sheet.risk, sheet.positions, sheet.backtest
    page = sheet_page(title, *frames, sheet.notes, sheet.period, _ON_SCREEN if on_screen else None)
    return page._replace(tables=[*page.tables, *stressed_tables(sheet.stressed)])
