"""Rules under limits, against general solvers and on every trade of a backtest."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import volbench as vb
from tests.portfolios.markets import backtest, prices, ragged, weights

N = 8
NAMES = list("ABCDEFGH")
LIMITS = [
    {},
    {"long_only": True, "cap": 0.2},
    {"floor": 0.04, "cap": 0.3},
    {"floor": -0.05, "gross": 1.15},
    {"gross": 1.3, "cap": 0.35, "max_turnover": 0.25},
    {"long_only": True, "max_turnover": 0.1},
]


def rule(text, names=NAMES, **options):
    return vb.part({"name": text, **options}, vb.PortfolioRule).for_assets(names)


def market(seed, n=N):
    """A day's means and covariance in percent, and weights that are held."""
    rng = np.random.default_rng(seed)
    returns = (rng.standard_normal((60, n)) + rng.standard_normal((60, 2)) @ rng.uniform(0, 2, (2, n))) * rng.uniform(
        0.5, 2, n
    )
    return rng.normal(0.03, 0.05, n), np.cov(returns.T), rng.dirichlet(np.full(n, 60))


def by_scipy(objective, previous, total=1, long_only=False, cap=10, floor=-10, gross=None, max_turnover=None):
    """The variables are the weights, bounds on their sizes, and bounds on the sizes of the trades."""
    n, one, none = len(previous), np.eye(len(previous)), np.zeros((len(previous),) * 2)
    sums, limit = np.kron(np.eye(3), np.ones(n)), optimize.LinearConstraint
    sizes = np.block([[one, one, none], [-one, one, none], [one, none, one], [-one, none, one]])
    constraints = [limit(sizes, np.r_[np.zeros(2 * n), previous, -previous])]
    constraints += [limit(sums[1:], ub=[gross or 100, max_turnover or 100])]
    constraints += [limit(sums[:1], total, total)] * (total is not None)
    bounds = [(max(floor, 0 if long_only else -cap), cap)] * n + [(0, None)] * 2 * n
    start, options = np.r_[previous, previous, np.zeros(n)], {"ftol": 1e-13, "maxiter": 500}
    return optimize.minimize(
        lambda x: objective(x[:n]), start, bounds=bounds, constraints=constraints, options=options
    ).x[:n]


@pytest.mark.parametrize("seed", range(len(LIMITS)))
def test_weights_are_those_of_a_general_solver(seed):
    (mean, h, previous), limits = market(seed), LIMITS[seed]
    context = vb.TradeContext(mean=mean, whole=100, periods_per_year=252)
    b = np.r_[0.5, 0.3, 0.2, np.zeros(N - 3)]

    def around(ideal):
        return lambda w: (w - ideal) @ h @ (w - ideal)

    objectives = {
        "min-variance": ({}, around(0)),
        "tracking": ({"benchmark": {"A": 0.5, "B": 0.3, "C": 0.2}}, around(b)),
        "mean-variance": ({"risk_aversion": 3}, lambda w: 100 * (1.5 * w @ h @ w / 1e4 - mean @ w / 100)),
        "hrp": ({}, around(rule("hrp").weights(h, None))),
        "risk-parity": ({}, around(rule("risk-parity").weights(h, None))),
    }
    for name, (options, objective) in objectives.items():
        found = rule(name, **options, **limits).weights(h, previous, context=context)
        long = {"long_only": True} if name in ("hrp", "risk-parity") else {}
        np.testing.assert_allclose(found, by_scipy(objective, previous, **limits | long), atol=2e-5, err_msg=name)


@pytest.mark.parametrize("seed", range(12))
def test_holdings_that_lie_on_a_limit_or_within_rounding_of_it_are_solved(seed):
    rng, (_, h, _) = np.random.default_rng(seed), market(seed)
    held = rng.permutation([0.35, 0.35, 0.2, 0.2, 0, 0, -0.05, -0.05])
    noise = rng.normal(size=N) * 10.0 ** -rng.integers(8, 17)
    previous = held + noise - noise.mean()
    limits = {"floor": -0.05, "cap": 0.35, "gross": rng.choice([1.2, 1.25]), "max_turnover": rng.choice([1e-3, 0.3])}
    found, expected = rule("min-variance", **limits).weights(h, previous), by_scipy(lambda w: w @ h @ w, held, **limits)
    np.testing.assert_allclose(found, expected, atol=2e-5)
    assert np.abs(found).sum() < limits["gross"] + 1e-8
    assert np.abs(found - previous).sum() < limits["max_turnover"] + 1e-8


def test_the_unit_and_the_kind_of_returns_change_no_weight():
    mean, h, _ = market(0)
    for name in ("mean-variance", "volatility-target"):
        own, year = rule(name, gross=1.5, floor=-0.1), {"periods_per_year": 252}
        percent = own.weights(h, None, context=vb.TradeContext(mean=mean, whole=100, **year))
        logs = vb.TradeContext(mean=mean / 100 - np.diag(h) / 2e4, whole=1, log=True, **year)
        np.testing.assert_allclose(own.weights(h / 1e4, None, context=logs), percent, atol=1e-8)


def test_a_target_scales_any_rule_until_a_limit_binds():
    mean, h, _ = market(1)
    context = vb.TradeContext(mean=mean, whole=100, periods_per_year=252, days=5)
    found = rule("volatility-target", target=8, rule="min-variance:long_only=true").weights(
        5 * h, None, context=context
    )
    assert np.sqrt(252 * found @ h @ found) == pytest.approx(8)
    np.testing.assert_allclose(found / found.sum(), rule("min-variance", long_only=True).weights(h, None))
    mixed = rule("volatility-target", target=200, mix={"B": 3, "D": 2}, gross=1.5).weights(h, None, context=context)
    np.testing.assert_allclose(mixed, [0, 0.9, 0, 0.6, 0, 0, 0, 0])


@pytest.mark.parametrize("limits", [{"long_only": True}, {"long_only": True, "cap": 0.2, "gross": 1}, {"gross": 1.2}])
def test_a_target_scales_the_best_portfolio_within_its_limits(limits):
    mean, h, _ = market(1)
    context, best = vb.TradeContext(mean=mean, whole=100, periods_per_year=252), rule("min-variance", **limits)
    weights = best.weights(h, None)
    target = 0.9 * np.sqrt(252 * weights @ h @ weights)
    found = rule("volatility-target", target=target, rule="min-variance", **limits).weights(h, None, context=context)
    np.testing.assert_allclose(found, 0.9 * weights, atol=1e-8)


def test_no_limit_makes_a_long_rule_sell_short():
    rules = {
        "hrp": "hrp:cap=0.13",
        "parity": "risk-parity:max_turnover=0.05",
        "target": "volatility-target:rule=min-variance:long_only=true,max_turnover=0.1",
    }
    result = backtest(prices(assets="ABCDEFGH"), ["ewma:decay=0.8"], portfolios=rules)
    assert result.weights.groupby("portfolio")["weight"].min().ge(0).to_dict() == dict.fromkeys(rules, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("min-variance:long_only=true,cap=5", "cap = 5 is 500% of wealth. For 5% write 0.05"),
        ("hrp:long_only=true,max_turnover=30", "For 30% write 0.3"),
        ("min-variance:gross=160", "For 160% write 1.6"),
        ("tracking:benchmark={A=60,B=40}", "add up to 100. Give them as shares of 1"),
        ('volatility-target:mix={A=0.6,B=0.4},assets=["C"]', "mix holds none of assets"),
    ],
)
def test_a_mandate_in_percent_or_at_odds_with_itself_is_refused(text, message):
    with pytest.raises(vb.InputError, match=message):
        backtest(prices(), portfolios={"p": text})


def test_hrp_splits_wealth_between_clusters():
    sigma, blocks = np.array([1.0, 3, 2, 1]), np.array([0, 1, 0, 1])
    h = np.where(blocks[:, None] == blocks, 0.8, 0.1) * np.outer(sigma, sigma)
    np.fill_diagonal(h, sigma**2)
    within = np.array([0.8, 0.1, 0.2, 0.9])
    risks = np.array([(part := within * (blocks == k)) @ h @ part for k in (0, 1)])
    np.testing.assert_allclose(rule("hrp", "ABCD").weights(h, None), within * (1 - risks / risks.sum())[blocks])


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_weights_are_those_of_skfolio():
    pytest.importorskip("skfolio")
    from skfolio.cluster import HierarchicalClustering, LinkageMethod
    from skfolio.optimization import HierarchicalRiskParity, MeanRisk, ObjectiveFunction

    returns = prices(400, NAMES, seed=3).pct_change().dropna()
    h, context = returns.cov().to_numpy(), vb.TradeContext(mean=returns.mean().to_numpy(), whole=1)
    bounds, utility = {"min_weights": -0.1, "max_weights": 0.3}, ObjectiveFunction.MAXIMIZE_UTILITY
    peers = {
        "min-variance:floor=-0.1,cap=0.3,gross=1.1": MeanRisk(**bounds, max_long=1.05),
        "mean-variance:floor=-0.1,cap=0.3": MeanRisk(utility, risk_aversion=2.5, **bounds),
        **{
            f"hrp:linkage={way}": HierarchicalRiskParity(
                hierarchical_clustering_estimator=HierarchicalClustering(linkage_method=LinkageMethod(way))
            )
            for way in ("single", "ward")
        },
    }
    for text, peer in peers.items():
        found = vb.part(text, vb.PortfolioRule).for_assets(NAMES).weights(h, None, context=context)
        np.testing.assert_allclose(found, peer.fit(returns).weights_, atol=2e-4, err_msg=text)


@pytest.mark.parametrize("data", [prices(), ragged()], ids=["complete", "ragged"])
def test_every_limit_holds_on_every_trade(data):
    limits = 'assets=["A","B","D","E"],floor=-0.05,cap=0.6,gross=1.05,max_turnover=0.3,rebalance_every=2'
    names = ["min-variance", "risk-parity", "hrp", "mean-variance", "tracking:benchmark=C", "volatility-target"]
    rules = {name: f"{name}{',' if ':' in name else ':'}{limits}" for name in names}
    result = backtest(data, ["ewma"], portfolios=rules | {"equal": 'equal:assets=["A","E"]'})
    for name in rules:
        held = weights(result, name, "ewma").fillna(0)
        ledger, trades = result.ledger.query("portfolio == @name"), held.iloc[::2]
        assert (held["C"] == 0).all()
        assert trades.min().min() >= -0.05 and trades.max().max() <= 0.6
        assert trades.abs().sum(axis=1).max() <= 1.05 + 1e-8
        assert ledger["turnover"].iloc[1:][ledger["exits"].iloc[1:] == 0].max() <= 0.3 + 1e-8
        assert name == "volatility-target" or trades.iloc[[0, 10, -1]].sum(axis=1).to_numpy() == pytest.approx(1)
    last = weights(result, "equal", "ewma").iloc[-1]
    assert last["A"] == (1 if data["E"].isna().any() else 0.5)


def test_cash_from_an_exit_is_invested_as_fast_as_turnover_allows():
    _, h, _ = market(2, 3)
    own, previous = rule("min-variance", "ABC", long_only=True, max_turnover=0.2), np.array([0.2, 0.2, 0.3])
    for sold, bought in ((0, 0.2), (0.15, 0.05), (0.3, 0)):
        found = own.weights(h, previous, context=vb.TradeContext(mean=np.zeros(3), sold=sold))
        assert [found.sum(), np.abs(found - previous).sum()] == pytest.approx([0.7 + bought, bought], abs=1e-8)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("min-variance:floor=0.3", "add up to at least 1.5.*Lower floor to 0.2"),
        ("hrp:floor=0.2,cap=0.1", "floor = 0.2 is above cap"),
        ("mean-variance:gross=0.9", "Raise gross to 1"),
        ('risk-parity:assets=["A","B"],cap=0.4', "weights of 2 assets add up to at most 0.8"),
        ("equal:assets=a", "Did you mean 'A'"),
        ("tracking:benchmark=Z", "benchmark names 'Z'"),
        ('tracking:benchmark=A,assets=["A","B"]', "A is the benchmark"),
        ("volatility-target:target=0.1", "For 10% write 10"),
        ("volatility-target:floor=0.3,gross=1", "may not exceed gross = 1"),
        ("volatility-target:rule=hrp:cost=5", "cost belongs to the trades of volatility-target"),
        ("equal:rebalance_every=monthly", "or one of week, month, quarter"),
    ],
)
def test_what_cannot_be_met_is_refused_before_any_work(text, reason):
    with pytest.raises(vb.InputError, match=reason):
        backtest(prices(), portfolios={"p": text})


def test_a_drift_that_turnover_cannot_undo_is_refused_with_what_it_takes():
    _, h, _ = market(2, 3)
    with pytest.raises(vb.InputError, match=r"takes a turnover of 0.4 .* max_turnover leaves 0.1\."):
        rule("min-variance", "ABC", cap=0.4, max_turnover=0.1).weights(h, np.array([0.6, 0.2, 0.2]))


def test_expected_returns_come_from_the_last_row_that_is_known():
    data = prices()
    views = pd.DataFrame(np.random.default_rng(0).normal(5, 5, data.shape), data.index, data.columns)
    rules = {"p": "mean-variance:expected=views,per=year,rebalance_every=5"}
    result = backtest(data, portfolios=rules, inputs={"views": views})
    h = np.cov(100 * data.pct_change().iloc[1:101].T, ddof=0)
    context = vb.TradeContext(mean=views.iloc[100].to_numpy() / 261, whole=100)
    expected = rule("mean-variance", "ABCDE").weights(h, None, context=context)
    np.testing.assert_allclose(weights(result, "p").iloc[0], expected, atol=1e-9)
