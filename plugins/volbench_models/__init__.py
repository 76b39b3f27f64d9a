"""The built-in covariance models."""

import volbench as vb
from volbench_models.ewma import Ewma


@vb.hookimpl
def volbench_models() -> list[type[vb.Model]]:
    return [Ewma]
