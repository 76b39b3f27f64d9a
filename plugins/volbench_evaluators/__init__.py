"""The built-in evaluators."""

import volbench as vb
from volbench_evaluators.christoffersen import Christoffersen
from volbench_evaluators.confidence_set import ConfidenceSet
from volbench_evaluators.correlation import ModelCorrelation
from volbench_evaluators.covariance import Frobenius, Qlike, RealizedVariance
from volbench_evaluators.coverage import Coverage, IqrCoverage, KarCoverage
from volbench_evaluators.diebold_mariano import DieboldMariano
from volbench_evaluators.distribution import LogScore, Pit
from volbench_evaluators.duration import Duration
from volbench_evaluators.dynamic_quantile import DynamicQuantile
from volbench_evaluators.kupiec import KupiecPof, KupiecTuff
from volbench_evaluators.performance import Performance
from volbench_evaluators.proxy import ProxyFrobenius, ProxyQlike
from volbench_evaluators.shared_loss import SharedLoss
from volbench_evaluators.sharpe_difference import SharpeDifference
from volbench_evaluators.shortfall import ExpectedShortfall
from volbench_evaluators.switching_fee import SwitchingFee
from volbench_evaluators.traffic_light import TrafficLight
from volbench_evaluators.var_losses import Caporin, Fz0, Lopez, Tick
from volbench_evaluators.variance_difference import VarianceDifference


@vb.hookimpl
def volbench_evaluators() -> list[type[vb.Evaluator]]:
    return [
        Coverage,
        KupiecPof,
        KupiecTuff,
        Christoffersen,
        DynamicQuantile,
        Duration,
        TrafficLight,
        ExpectedShortfall,
        IqrCoverage,
        KarCoverage,
        Pit,
        Tick,
        Fz0,
        Lopez,
        Caporin,
        RealizedVariance,
        Qlike,
        Frobenius,
        LogScore,
        ProxyQlike,
        ProxyFrobenius,
        SharedLoss,
        DieboldMariano,
        ConfidenceSet,
        ModelCorrelation,
        Performance,
        VarianceDifference,
        SharpeDifference,
        SwitchingFee,
    ]
