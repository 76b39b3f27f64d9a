"""The built-in shock laws. Use them by name; the modules here are not a stable interface."""

import volbench as vb
from volbench_shocks.auto import Auto
from volbench_shocks.elliptical import Normal, Student
from volbench_shocks.evt import Evt
from volbench_shocks.ged import Ged
from volbench_shocks.mixed_t import MixedStudent
from volbench_shocks.resampled import Empirical, Independent
from volbench_shocks.skew_t import SkewStudent


@vb.hookimpl
def volbench_shocks() -> list[type[vb.Shocks]]:
    return [Normal, Student, SkewStudent, Ged, MixedStudent, Empirical, Evt, Independent, Auto]
