"""Every structure and option of the built-in models, for data with the assets A, B and C."""

import re
from itertools import product

GROUPS = 'groups={x=["A","C"],y=["B"]}'

ESTIMATED = [
    *(
        f"bekk:structure={structure},targeting={targeting},asymmetric={asymmetric}"
        for structure, targeting, asymmetric in product(("scalar", "diagonal", "full"), *[("false", "true")] * 2)
    ),
    "bekk:structure=scalar,likelihood=composite",
    "bekk:structure=scalar,likelihood=composite,asymmetric=true,shrinkage=auto",
    "bekk:structure=diagonal,targeting=true,shrinkage=0.2",
    *(
        f"dcc:variant={variant},{option}"
        for variant, option in product(
            ("engle", "corrected", "asymmetric"),
            ("margins=gjr", "structure=full", "likelihood=composite", "shrinkage=0.3"),
        )
    ),
    *(
        f"{name}:structure={structure},targeting={targeting},memory=10"
        for name, structure, targeting in product(("ch-bekk", "ch-dcc"), ("scalar", "full"), ("true", "false"))
    ),
    "qfdcc",
    "qfdcc:structure=between",
    *(
        f"qfdcc:structure={structure},asymmetric={asymmetric},{GROUPS}"
        for structure, asymmetric in product(("diagonal", "within", "between", "block"), ("false", "true"))
    ),
]
# Those whose constraints are more than a box.
CONSTRAINED = [
    spec
    for spec in ESTIMATED
    if re.match("bekk:structure=(diagonal|full)|dcc:.*structure=full|qfdcc:structure=(within|between|block)", spec)
]
# Those that are tested against no model that they nest.
SMALLEST = [
    spec
    for spec in ESTIMATED
    if re.match(
        ".*composite|bekk:structure=scalar.*asymmetric=false|ch-bekk:structure=scalar|dcc:variant=[ec].*shrinkage", spec
    )
]
ALL = ["ewma", "ewma:decay=0.97", "ccc", "ccc:margins=gjr", *ESTIMATED]
FAMILIES = ["ewma", "ccc", "dcc", "dcc:variant=corrected", "bekk:structure=diagonal", "ch-bekk", "ch-dcc", "qfdcc"]
