"""The views show NULL for what a VaR made elsewhere does not give. It is stored as NaN, which would spoil an avg."""

import re

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    script = op.get_context().script
    assert script is not None
    first, second = (script.get_revision(number).module for number in ("0001", "0002"))
    for view, columns in (("fits", ["loglik"]), ("risk", ["mean", "sigma", "es", "tail_q1", "tail_q3"])):
        comment, query = first.VIEWS[view]
        nulled = ", ".join(f"nullif({column}, 'NaN'::DOUBLE) AS {column}" for column in columns)
        query = re.sub(rf"\b_{view}\b", f"(SELECT * REPLACE ({nulled}) FROM _{view})", query)
        second.create_view(view, comment, query, first.COMMENTS)
