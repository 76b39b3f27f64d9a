import numpy as np
from arch import arch_model
from volbench_egarch import EgarchCcc

import volbench as vb
from volbench import testing


def test_it_keeps_the_contract():
    testing.check_model(EgarchCcc())


def test_margins_are_those_of_arch_in_the_users_units():
    returns = 3 * testing.simulate_returns(1500)
    result = vb.fit(returns, EgarchCcc(), kind="returns", mean="zero")
    for asset, series in returns.items():
        model = arch_model(series, mean="Zero", vol="EGARCH", o=1, rescale=False)
        direct = model.fit(disp="off", backcast=np.mean(series**2))
        ours = result.params[[f"{term}[{asset}]" for term in ("omega", "alpha", "gamma", "beta")]]
        np.testing.assert_allclose(ours, direct.params, atol=2e-3)
        np.testing.assert_allclose(result.volatilities()[asset], direct.conditional_volatility, rtol=2e-3)
        np.testing.assert_allclose(result.forecast.loc[asset, asset], direct.forecast().variance.iloc[-1], rtol=2e-3)
