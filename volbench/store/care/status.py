"""What a store is and holds, found without upgrading it."""

from pathlib import Path

from volbench.store.file import revisions
from volbench.store.store import Store, check_file

_COUNTS = """
SELECT (SELECT created_by FROM _volbench), (SELECT count(*) FROM campaigns), (SELECT count(*) FROM datasets),
    count(*), count(*) FILTER (status = 'unfinished'), count(*) FILTER (status = 'failed'),
    (SELECT count(*) FROM fits WHERE status <> 'failed')
FROM runs"""
_RERUNS = """
SELECT campaign, sum(done)::BIGINT, sum(n_fits)::BIGINT
FROM (FROM _executions QUALIFY execution_no = max(execution_no) OVER (PARTITION BY campaign))
JOIN (
    SELECT execution_no, m.n_fits, count(f.fit_no) FILTER (f.fit_no < m.n_fits) AS done
    FROM _members m LEFT JOIN _fits f USING (run_no) GROUP BY execution_no, position, m.n_fits) USING (execution_no)
WHERE NOT latest AND finished_at IS NULL GROUP BY campaign ORDER BY campaign"""


def reruns(store: Store) -> list[tuple[str, int, int]]:
    """The campaigns whose views still show an earlier execution, each with the new one's fits done and in all."""
    return store.rows(_RERUNS)


def status(path: Path) -> dict[str, str | int | None]:
    """The file's size and format and, if the format is the latest, what it holds."""
    store = Store(path)
    revision, latest = check_file(store.path), revisions.known()[-1]
    files = (store.path, store.path.with_name(f"{store.path.name}.wal"))
    size = sum(file.stat().st_size for file in files if file.exists())
    names = ("created_by", "campaigns", "datasets", "runs", "unfinished_runs", "failed_runs", "fits")
    counts = store.rows(_COUNTS)[0] if revision == latest else [None] * len(names)
    counted = dict(zip(names, counts, strict=True))
    return {"path": str(store.path), "bytes": size, "format": revision, "latest_format": latest, **counted}
