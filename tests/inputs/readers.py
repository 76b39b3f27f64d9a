"""A plugin file for the tests: plugins of each kind that read inputs, and from whose results the rows can be told."""

import numpy as np

import volbench as vb


class SmoothedRealized(vb.Model):
    """An exponentially weighted average of realised covariances."""

    name = "smoothed-realized"
    realized: vb.Input = "rc"
    decay: float = 0.9

    def fit(self, residuals, start=None, *, realized):
        return vb.Fit({}, state={"first": realized.mean(axis=0)})

    def filter(self, fit, residuals, *, realized):
        forecasts = [fit.state["first"]]
        for matrix in realized:
            forecasts.append(self.decay * forecasts[-1] + (1 - self.decay) * matrix)
        return np.array(forecasts)


class Peeking(SmoothedRealized):
    name = "peeking"

    def filter(self, fit, residuals):
        forecasts = super().filter(fit, residuals)
        return np.concatenate([forecasts[1:], forecasts[-1:]])


class Scaled(vb.Model):
    """The identity, times the newest value that is known of a series."""

    name = "scaled"
    by: vb.Input = "x"

    def fit(self, residuals, start=None, *, by):
        assert len(by) == len(residuals)
        return vb.Fit({"level": by.mean()})

    def filter(self, fit, residuals, *, by):
        values = by[:, 0] if self.by.known == "ahead" else np.r_[fit.params["level"], by[:, 0]]
        return values[:, None, None] * np.eye(residuals.shape[1])

    def fit_uses_shocks(self):
        return False


class Yesterday(vb.Margin):
    """A share of yesterday's realised variance, and a constant."""

    name = "yesterday"
    realized: vb.Input = "rc"

    def fit(self, series, start=None, *, realized):
        return vb.Fit({"share": np.mean(series**2) / realized.mean() / 2}, state={"usual": realized.mean()})

    def filter(self, fit, series, *, realized):
        return fit.params["share"] * (fit.state["usual"] + np.r_[fit.state["usual"], realized])

    def coordinates(self, fit):
        return np.array([fit.params["share"]]), np.array([0.01]), np.array([10.0])

    def at(self, fit, x):
        return vb.Fit({"share": x[0]}, state=fit.state)


class Calm(vb.PortfolioRule):
    """Weights in inverse proportion to yesterday's realised variances."""

    name = "calm"
    realized: vb.Input = "rc"

    def weights(self, covariance, previous, *, realized):
        inverse = 1 / realized[-1].diagonal()
        return inverse / inverse.sum()


@vb.hookimpl
def volbench_models():
    return [SmoothedRealized, Peeking, Scaled]


@vb.hookimpl
def volbench_margins():
    return [Yesterday]


@vb.hookimpl
def volbench_portfolios():
    return [Calm]
