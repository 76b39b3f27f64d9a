"""The rows of the view `versions`."""

import json
from datetime import datetime
from typing import Any, NamedTuple

from volbench.report.stored.campaign import StoredCampaign

_SETTINGS = {"scheme": "scheme", "window_size": "window", "refit_every": "refit_every", "mean": "mean"}


class Version(NamedTuple):
    """With the `assets` of its data."""

    dataset: str
    model: str
    version: int
    current: bool
    changed: str | None
    label: str
    run_id: str
    first_run_at: datetime
    executed_at: datetime
    plugin: str
    options: str
    dataset_id: str
    scheme: str
    window_size: int | None
    refit_every: int | None
    mean: str
    condemned_from: datetime | None
    assets: list[str]

    @property
    def name(self) -> str:
        return f"version {self.version}"

    @property
    def in_sample(self) -> bool:
        return self.scheme == "in-sample"

    @property
    def choices(self) -> dict[str, Any]:
        """Its plugin, options and settings, by the keys of a campaign file."""
        settings = {key: getattr(self, column) for column, key in _SETTINGS.items()}
        return {"name": self.plugin} | json.loads(self.options) | settings


def read_versions(campaign: StoredCampaign) -> dict[tuple[str, str], list[Version]]:
    """By dataset and model, oldest first."""
    columns = ", ".join(f'v."{name}"' for name in Version._fields[:-1])
    query = f"SELECT {columns}, assets FROM versions v JOIN datasets USING (dataset_id) WHERE {campaign.where}"
    found: dict[tuple[str, str], list[Version]] = {}
    for row in campaign.store.rows(f"{query} ORDER BY v.dataset, model, version"):
        found.setdefault(row[:2], []).append(Version(*row))
    return found


def changes(before: Version, version: Version) -> str:
    """The options and settings that differ, with their values."""
    was, now = before.choices, version.choices
    keys = ["name"] if was["name"] != now["name"] else [key for key in was | now if was.get(key) != now.get(key)]
    return "; ".join(f"{key} {_shown(was, key)} to {_shown(now, key)}" for key in keys)


def _shown(choices: dict[str, Any], key: str) -> str:
    value = choices.get(key)
    return "unset" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
