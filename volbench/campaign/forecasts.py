"""What `volbench.forecast` returns: the forecasts just issued, their covariances, and simulated paths."""

from numbers import Integral

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown
from volbench.api.wording import listing
from volbench.campaign.morning import morning_sheet
from volbench.campaign.schedule.issuing import Issue
from volbench.campaign.schedule.latest import opened
from volbench.campaign.schedule.plan import CampaignRun
from volbench.campaign.spec.evaluation import read_horizons, read_paths
from volbench.campaign.spec.selection import reported
from volbench.engine.portfolios.outlook import simulate
from volbench.report.sheet import Sheet
from volbench.store.store import Store, kept_open


class Forecast:
    """`outlook` and `contributions` are this issue's rows of the store's views of the same names.

    store, issue: set by `volbench.forecast`, which makes every forecast.

    >>> import volbench as vb
    >>> result = vb.backtest(vb.testing.simulate_returns(days=320), ["ewma"], window=300, kind="returns")
    >>> vb.forecast(result).simulate(days=5, paths=100).shape
    (100, 5, 3)
    """

    def __init__(self, store: Store, issue: Issue) -> None:
        self.store, self.campaign, self._issue = store, issue.plan.campaign.name, issue
        with kept_open(store):
            self.outlook, self.contributions = self._read("outlook"), self._read("contributions")

    @property
    def data_events(self) -> pd.DataFrame:
        """What was filled, revised, restated or accepted in the campaign's data: its rows of the view of that name."""
        return self.store.sql("FROM data_events WHERE campaign = ? ORDER BY date, asset, noticed_at", [self.campaign])

    @property
    def stressed(self) -> pd.DataFrame | None:
        """If it was asked for, the stressed `var` and `es` of each forecast, and their `first_date` and `last_date`."""
        return self._issue.stressed

    def __repr__(self) -> str:
        return f"<Forecast of campaign {self.campaign!r}: {len(self.outlook)} rows in outlook>"

    @property
    def covariances(self) -> pd.DataFrame:
        """Of the returns summed over each horizon: one row for each model, horizon and pair of assets."""
        rows = []
        for member, outlook in self._issue.outlooks.items():
            run, assets = member.request.run, outlook.assets
            for horizon, matrix in outlook.covariances.items():
                keys, scale = (self.campaign, run.dataset, run.label, horizon, run.history.dates[-1]), matrix.diagonal()
                rows += [
                    (*keys, assets[i], assets[j], matrix[i, j], matrix[i, j] / np.sqrt(scale[i] * scale[j]))
                    for i, j in zip(*np.triu_indices(len(assets)), strict=True)
                ]
        columns = "campaign dataset model horizon origin asset_i asset_j covariance correlation"
        return pd.DataFrame(rows, columns=columns.split())

    def covariance(self, model: str | None = None, horizon: int = 1, *, dataset: str | None = None) -> pd.DataFrame:
        """The expected covariance matrix of the returns summed over the horizon, in squared units of the returns.

        model, dataset: labels, which may be left out if there is only one.
        horizon: in days.
        """
        member = self._member(model, dataset)
        found, assets = self._issue.outlooks[member].covariances, list(self._issue.outlooks[member].assets)
        if horizon not in found:
            raise InputError(f"{member.request.run.label} has forecasts at the horizons {list(found)}, not {horizon}.")
        return pd.DataFrame(found[horizon].copy(), assets, assets)

    def simulate(
        self,
        model: str | None = None,
        days: int = 10,
        *,
        paths: int | None = None,
        seed: int | None = None,
        dataset: str | None = None,
    ) -> np.ndarray:
        """(paths, days, assets) returns after the last day. `paths` and `seed` are by default the campaign's.

        model, dataset: labels, which may be left out if there is only one.
        days: how many to simulate.

        The assets are those of `covariance`, in its order.
        """
        member = self._member(model, dataset)
        plan, store = self._issue.sources[member]
        days, paths = read_horizons(days)[-1], read_paths(paths) or plan.campaign.paths
        if not (seed is None or (isinstance(seed, Integral) and seed >= 0)):
            raise InputError(f"seed = {seed!r} is no seed. Give a whole number of 0 or more.")
        finished, _, own_seed = opened(plan, store, member)
        return simulate(finished, days, paths, own_seed if seed is None else seed)

    def sheet(self, model: str | None = None) -> Sheet:
        """The morning sheet: VaR and ES with their change since the last forecast, the positions, and the latest hits.

        model: a label. By default the only one that was forecast, or else the approved one.
        """
        names = list(dict.fromkeys(member.request.run.label for member in self._issue.outlooks))
        if model is None:
            model = reported(self._issue.plan.campaign, self._issue.selection)
        if model is None and len(names) > 1:
            raise InputError(
                f"a sheet shows one model. Set approved under [evaluation], or name one of {listing(names)}."
            )
        if model is not None and model not in names:
            raise InputError(f"{model} has no forecast here. Those that have one are: {listing(names)}.")
        members = [member for member in self._issue.outlooks if model in (None, member.request.run.label)]
        return morning_sheet(self.store, self._issue, members)

    def _member(self, model: str | None, dataset: str | None) -> CampaignRun:
        found = list(self._issue.outlooks)
        for noun, field, wanted in ("dataset", "dataset", dataset), ("model", "label", model):
            names = list(dict.fromkeys(getattr(member.request.run, field) for member in found))
            if wanted is None and len(names) > 1:
                raise InputError(f"several {noun}s have forecasts. Name one of {', '.join(names)}.")
            if wanted is not None and wanted not in names:
                raise InputError(unknown(noun, wanted, names))
            found = [member for member in found if wanted in (None, getattr(member.request.run, field))]
        return found[0]

    def _read(self, view: str) -> pd.DataFrame:
        wanted = [
            (run.dataset, run.label, risk.portfolio, risk.level, risk.horizon, run.history.dates[-1], *asset)
            for member, outlook in self._issue.outlooks.items()
            for run in [member.request.run]
            for risk in outlook.risks
            for asset in ([(name,) for name in run.history.assets] if view == "contributions" else [()])
        ]
        keys = ["dataset", "model", "portfolio", "level", "horizon", "origin"] + ["asset"] * (view == "contributions")
        first = min(member.request.run.history.dates[-1] for member in self._issue.outlooks).item()
        rows = self.store.sql(f"FROM {view} WHERE campaign = ? AND origin >= ? AND latest", [self.campaign, first])
        order = pd.DataFrame(wanted, columns=keys).astype(rows[keys].dtypes.to_dict())
        return order.merge(rows, on=keys)[rows.columns]
