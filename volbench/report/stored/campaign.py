"""Finds a campaign in a store, and selects its rows in the views."""

from collections.abc import Mapping, Sequence
from typing import Any

from volbench.api.date_ranges import DateLike, Period, date_range, periods_from_flags, read_periods
from volbench.api.errors import InputError, unknown
from volbench.api.plugin_paths import Files, plugin_paths
from volbench.report.stored.campaign_row import Campaigns, find_campaigns
from volbench.report.stored.conditions import between
from volbench.report.stored.groups import Group, RunRow
from volbench.store.file.connection import literal
from volbench.store.store import Store, StoreLike

#: One period or several: each the name of one of the campaign's, or as "covid=2020-02:2020-12". Or a dict by name.
Periods = str | Sequence[str] | Mapping[str, Any] | None


class StoredCampaign:
    """A row of the view `campaigns`, by default the one that ran last, with the days and plugin files asked for.

    Several `campaigns` appear as one, whose runs have their `origins` in those.

    periods: those to set side by side. If one alone is asked for, it is the `period`, and gives `start` and `end`.
    horizon: the days in each forecast that is scored.
    """

    def __init__(
        self,
        store: StoreLike,
        campaign: Campaigns,
        start: DateLike,
        end: DateLike,
        plugins: Files,
        period: Periods = None,
        horizon: int = 1,
    ) -> None:
        self.start, self.end = date_range(start, end)
        self.plugins = plugin_paths(plugins)
        self.store, self.horizon = Store(store), horizon
        rows = find_campaigns(self.store, campaign)
        self.campaigns, self.row = [row.campaign for row in rows], rows[0]
        self.origins: Mapping[tuple[str, str], tuple[str, str, str]] = {}
        self.left_out: list[str] = []
        self.kept: dict[str, Any] = {}  # What is read or built once for all its tables.
        if len(rows) > 1:
            from volbench.report.stored.joined import join

            self.row, self.store, self.origins, self.left_out = join(self.store, rows, horizon)
        self.campaign, self.status, self.executed_at, self.levels, self.settings, _, self.versions, self.inputs = (
            self.row
        )
        self.levels = self.levels if self.row.has_var else []
        self.where = f"campaign = {literal(self.campaign)}"
        self.named_periods = read_periods(self.settings.get("periods"))
        self.periods, self.period = self._asked(period) if period else self.named_periods, None
        if period and len(self.periods) == 1:
            if (start, end) != (None, None):
                raise InputError("a period has its own start and end. Give either the period or those.")
            self.period, (self.start, self.end, _) = next(iter(self.periods.items()))
        self._several_asked = bool(period) and self.period is None

    def show_var(self) -> None:
        """For what is about VaR alone. A campaign without levels then shows the one at which it was scored."""
        self.levels = self.row.levels

    def require_one_period(self) -> None:
        """For what covers one stretch of days, and would else pass the periods over."""
        if self._several_asked:
            raise InputError(
                "several periods stand side by side only in the table of periods. Name one, or ask for that table: "
                "--table periods, or by_period in Python."
            )

    def _asked(self, given: Periods) -> dict[str, Period]:
        if isinstance(given, Mapping):
            return read_periods(given)
        texts = [str(text) for text in (given if isinstance(given, list | tuple) else [given])]
        found = {}
        for text in texts:
            if text in self.named_periods:
                found[text] = self.named_periods[text]
            elif "=" in text or text.lstrip(":")[:4].isdigit():
                found |= periods_from_flags([text])
            else:
                known = (
                    unknown("period", text, self.named_periods)
                    if self.named_periods
                    else f"{self.campaign!r} has no [periods]."
                )
                raise InputError(f"{known} To name one here, write {text}=FIRST:LAST, as in {text}=2008-09:2009-03.")
        if len(found) < len(set(texts)):
            raise InputError("two periods have one name. Give each a name of its own.")
        return found

    def of(self, group: Group) -> str:
        """The SQL condition for a group's rows in `risk`, `losses` and `scores`."""
        sample = "=" if group.in_sample else "<>"
        return f"{self.where} AND dataset = {literal(group.dataset)} AND scheme {sample} 'in-sample'"

    def shared_days(self, group: Group) -> str:
        """The SQL condition for a group's rows in `risk` and `losses` on the days that its runs share."""
        return f"{self.of(group)} AND {between(group.first_date, group.last_date)}"

    def refits(self, group: Group, run: RunRow) -> str:
        """SQL for a run's refits behind the shared days, with their `train_end` and the number of their `assets`."""
        own = f"run_id = {literal(run.run_id)} AND fit_no < {run.n_fits}"
        in_force = f"""train_end < TIMESTAMP '{group.last_date}'
            AND coalesce(lead(train_end) OVER (ORDER BY fit_no) >= TIMESTAMP '{group.first_date}', true)"""
        return f"""(SELECT train_end, assets FROM fits
            JOIN (SELECT fit_no, count(*) AS assets FROM fit_assets WHERE {own} GROUP BY ALL) USING (fit_no)
            WHERE {own} QUALIFY count(*) OVER () = 1 OR {in_force})"""
