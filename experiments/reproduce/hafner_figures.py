"""Figures 1 and 2 of Hafner, Herwartz and Maxand (2022), drawn from the store."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, YearLocator
from matplotlib.figure import Figure

import volbench as vb

MARKETS = {"rrdjia": "US", "rrarg": "Argentina", "rrbra": "Brazil", "rrchl": "Chile"}
STYLES = {"symmetric": {"color": "#0072b2"}, "identified": {"color": "#d55e00", "linestyle": (0, (4, 1))}}


def draw(store: vb.Store, output: Path) -> list[Path]:
    files = [output / "hafner-figure-1.png", output / "hafner-figure-2.png"]
    for file, figure in zip(files, (transmission(store), risk(store)), strict=True):
        figure.legend(*figure.axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
        figure.savefig(file, dpi=130)
    return files


def transmission(store: vb.Store) -> Figure:
    rows = store.sql(
        "SELECT c.model, date, asset, shock, value FROM transmission JOIN campaign_runs c USING (run_id) "
        "WHERE campaign = 'hafner' ORDER BY date"
    )
    figure = Figure((11, 8), layout="constrained")
    figure.suptitle("Response of each market's weekly return to a unit shock, in percent")
    for asset, panels in zip(MARKETS, figure.subplots(4, 4, sharex=True, sharey="row"), strict=True):
        panels[0].set_ylabel(MARKETS[asset])
        for shock, panel in zip(MARKETS, panels, strict=True):
            _compare(panel, rows[(rows["asset"] == asset) & (rows["shock"] == shock)], "value", years=5)
            panel.axhline(0, color="0.6", linewidth=0.5)
            if asset == "rrdjia":
                panel.set_title(f"{MARKETS[shock]} shock", fontsize=10)
    return figure


def risk(store: vb.Store) -> Figure:
    rows = store.sql("FROM risk WHERE campaign = 'hafner' AND portfolio = 'P1' ORDER BY date")
    figure = Figure((9, 10), layout="constrained")
    figure.suptitle("Risk of the equally weighted portfolio, in percent a week")
    top, *panels = figure.subplots(5, sharex=True)
    returns = rows.drop_duplicates("date")
    top.plot(returns["date"], returns["realized"], color="0.25", linewidth=0.6)
    top.set_ylabel("Return")
    top.spines[["top", "right"]].set_visible(False)
    names = {"var": "VaR", "excess_shortfall": "Excess shortfall"}
    for panel, (column, level) in zip(
        panels, [(name, level) for name in names for level in (0.025, 0.01)], strict=True
    ):
        _compare(panel, rows[rows["level"] == level], column, years=2)
        panel.set_ylabel(f"{names[column]}, {100 * level:g}%")
    return figure


def _compare(panel: Axes, rows: pd.DataFrame, column: str, years: int) -> None:
    for model, style in STYLES.items():
        own = rows[rows["model"] == model]
        panel.plot(own["date"], own[column], label=model, linewidth=0.9, **style)
    panel.xaxis.set(major_locator=YearLocator(years), major_formatter=DateFormatter("%Y"))
    panel.spines[["top", "right"]].set_visible(False)
