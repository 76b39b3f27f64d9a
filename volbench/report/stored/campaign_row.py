"""The rows of the view `campaigns`."""

import json
import logging
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from volbench.api.errors import InputError, unknown
from volbench.store.store import Store

#: A campaign's name, or those of several to rank together. None is the one that ran last.
Campaigns = str | Sequence[str] | None


class CampaignRow(NamedTuple):
    campaign: str
    status: str
    executed_at: datetime
    levels: list[float]
    settings: dict[str, Any]
    source: str | None
    versions: dict[str, str]
    inputs: str | None

    @property
    def text(self) -> str:
        """The campaign file, or without one the settings as JSON."""
        return self.source or json.dumps(self.settings, indent=2, ensure_ascii=False)

    @property
    def has_var(self) -> bool:
        """False under `levels = []`. The portfolios are then scored at one level, whose VaR is not shown."""
        return bool(self.settings.get("evaluation", {}).get("levels", True))

    def data(self, dataset: str) -> dict[str, Any]:
        """What was recorded of how a dataset was read."""
        return json.loads(self.inputs or "{}").get("data", {}).get(dataset, {})


def find_campaigns(store: Store, wanted: Campaigns) -> list[CampaignRow]:
    query = f"SELECT {', '.join(CampaignRow._fields)} FROM campaigns ORDER BY executed_at"
    known = {row[0]: CampaignRow(*row) for row in store.rows(query)}
    if not known:
        raise InputError(f"{store.path} holds no campaign. Fill it with `volbench run` or `volbench demo`.")
    names = list(wanted) if isinstance(wanted, list | tuple) else [] if wanted is None else [wanted]
    if not names:
        names = list(known)[-1:]
        if len(known) > 1:
            logging.getLogger("volbench").warning(
                f"Showing {names[0]!r}, the latest of {len(known)} campaigns. `volbench list` names the others."
            )
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(unknown("campaign", name, known))
    rows: list[Any] = [known[name] for name in dict.fromkeys(names)]
    return [row._replace(settings=json.loads(row.settings), versions=json.loads(row.versions)) for row in rows]
