"""The built-in portfolio rules. Use them by name; the modules here are not a stable interface."""

import volbench as vb
from volbench_portfolios.equal import Equal
from volbench_portfolios.hedge import Hedge
from volbench_portfolios.min_variance import MinVariance
from volbench_portfolios.positions import Positions
from volbench_portfolios.risk_parity import RiskParity


@vb.hookimpl
def volbench_portfolios() -> list[type[vb.PortfolioRule]]:
    return [Equal, MinVariance, RiskParity, Hedge, Positions]
