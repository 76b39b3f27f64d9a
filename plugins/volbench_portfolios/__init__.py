"""The built-in portfolio rules. Use them by name; the modules here are not a stable interface."""

import volbench as vb
from volbench_portfolios.equal import Equal
from volbench_portfolios.hedge import Hedge
from volbench_portfolios.hrp import Hrp
from volbench_portfolios.mean_variance import MeanVariance
from volbench_portfolios.min_variance import MinVariance
from volbench_portfolios.positions import Positions
from volbench_portfolios.risk_parity import RiskParity
from volbench_portfolios.tracking import Tracking
from volbench_portfolios.volatility_target import VolatilityTarget


@vb.hookimpl
def volbench_portfolios() -> list[type[vb.PortfolioRule]]:
    return [Equal, MinVariance, RiskParity, Hrp, MeanVariance, Tracking, VolatilityTarget, Hedge, Positions]
