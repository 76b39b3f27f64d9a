"""A stranger's parts of each kind, sound and broken. Tests load this file as a plugin, or import its classes."""

import numpy as np

import volbench as vb


class Smoothed(vb.Margin):
    name = "smoothed"
    decay: float = 0.94
    flaw: str = ""

    def fit(self, series, start=None):
        return vb.Fit(params={}, state={"first": float(np.mean(series**2))})

    def filter(self, fit, series):
        variances = [fit.state["first"]]
        for e in series:
            variances.append(self.decay * variances[-1] + (1 - self.decay) * e**2)
        faults = {"negative": [-1, *variances[1:]], "short": variances[1:], "peek": [*variances[1:], variances[-1]]}
        return np.array(faults.get(self.flaw, variances))


class Level(vb.Margin):
    """A constant variance, whose parameter has the name of one of DCC's."""

    name = "level"
    times: float = 1.0

    def fit(self, series, start=None):
        return vb.Fit({"a": self.times * float(np.mean(series**2))})

    def filter(self, fit, series):
        return np.full(len(series) + 1, fit.params["a"])


class Laplace(vb.Shocks):
    name = "laplace"
    fault: str = ""

    def quantile(self, fit, probabilities):
        sign = -1 if self.fault == "falling" else 1
        tail = np.minimum(probabilities, 1 - probabilities)
        return sign * np.sign(0.5 - probabilities) * np.log(2 * tail) / np.sqrt(2)


class Hindsight(vb.Shocks):
    """Takes each day's volatility from the last forecast that it is shown."""

    name = "hindsight"

    def law(self, fit, window):
        class Law(vb.ShockLaw):
            def portfolio(self, covariances, weights):
                return vb.numerics.NormalShocks().portfolio(0 * covariances + covariances[-1], weights)

        return Law()


class InverseVolatility(vb.PortfolioRule):
    name = "inverse-volatility"
    power: float = 1.0
    inertia: float = 0.0
    fault: str = ""

    def weights(self, covariance, previous):
        inverse = np.diag(covariance) ** (-self.power / 2)
        weights = inverse / inverse.sum()
        if self.fault == "length" and covariance[0, 1] == 0:
            return weights[1:]
        return weights if previous is None else self.inertia * previous + (1 - self.inertia) * weights

    def daily_weights(self, covariances):
        if self.fault == "peek":
            return np.tile(self.weights(covariances[-1], None), (len(covariances), 1))
        return None


class Unrelated(vb.TwoStage):
    """A new correlation model: the window's correlations times `share`."""

    name = "unrelated"
    share: float = 0.0

    def fit_correlations(self, z, start=None):
        return vb.Fit({"R": self.share * np.corrcoef(z.T) + (1 - self.share) * np.eye(z.shape[1])})

    def correlations(self, fit, z):
        return np.tile(fit.params["R"], (len(z) + 1, 1, 1))


@vb.hookimpl
def volbench_margins():
    return [Smoothed, Level]


@vb.hookimpl
def volbench_shocks():
    return [Laplace, Hindsight]


@vb.hookimpl
def volbench_portfolios():
    return [InverseVolatility]


@vb.hookimpl
def volbench_models():
    return [Unrelated]
