"""The built-in margins. Use them by name; the modules here are not a stable interface."""

import volbench as vb
from volbench_margins.aparch import Aparch
from volbench_margins.component import Component
from volbench_margins.egarch import Egarch
from volbench_margins.garch import Garch, Gjr
from volbench_margins.har import Har


@vb.hookimpl
def volbench_margins() -> list[type[vb.Margin]]:
    return [Garch, Gjr, Egarch, Aparch, Component, Har]
