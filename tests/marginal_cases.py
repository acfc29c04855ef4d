"""One declared marginal of every kind."""

import numpy as np
from scipy import stats


class Parabola(stats.rv_continuous):
    def _pdf(self, x):
        return 3 * x**2

    def _cdf(self, x):
        return x**3

    def _ppf(self, q):
        return q ** (1 / 3)


class PowerTail(stats.rv_continuous):
    def _pdf(self, x):
        return 3 / x**4

    def _cdf(self, x):
        return 1 - x**-3.0

    def _ppf(self, q):
        return (1 - q) ** (-1 / 3)


CONTINUOUS = {
    "uniform": stats.uniform(2, 3),
    "normal": stats.norm(10, 0.1),
    "beta": stats.beta(2, 5, loc=-1, scale=3),
    "arcsine beta": stats.beta(0.5, 0.5),
    "gamma": stats.gamma(3.5, scale=2),
    "exponential": stats.expon(1, 2),
    "lognormal": stats.lognorm(0.7, loc=1, scale=3),
    "log-uniform": stats.loguniform(0.1, 50),
    "gumbel": stats.gumbel_r(5e4, 6e3),
    "half-normal": stats.halfnorm(),
    "truncated normal": stats.truncnorm(-1, 2.5),
    "triangular": stats.triang(0.3),
    "laplace": stats.laplace(),
    "weibull with a pole": stats.weibull_min(0.9),
    "student": stats.t(3),
    "pareto": stats.pareto(2.5),
    "subclass": Parabola(a=0, b=1)(),
    "heavy subclass": PowerTail(a=1)(),
    "histogram": stats.rv_histogram(([2, 0, 5, 1], np.arange(5.0)), density=False)(),
}
DISCRETE = {
    "binomial": stats.binom(7, 0.3),
    "poisson": stats.poisson(4, loc=2),
    "integers": stats.randint(-3, 9),
    "table": stats.rv_discrete(values=([0.5, 1.25, 4, 9], [0.1, 0.4, 0.3, 0.2]))(),
}
EVERY_KIND = CONTINUOUS | DISCRETE | {"heavy lattice": stats.zipf(3.5)}
