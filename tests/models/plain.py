"""The model once more, as plainly as it can be written: loops, whole histories and a root finder.

It shares no code with the package, and follows the equations of Watters et al. (2013) in order.
"""

from collections import defaultdict
from math import exp, expm1, log

import numpy as np
from scipy.optimize import brentq

GROUPS = ("whales", "seals", "penguins", "fish")


def removal(r, m):
    """Eq. A.14, by bracketing."""

    def gap(x):
        return x / (x + m) * -expm1(-(x + m)) - r

    if r == 0:
        return 0.0
    return 100.0 if gap(100.0) <= 0 else brentq(gap, r / 2, 100.0, xtol=1e-300, rtol=1e-15)


class PlainModel:
    """K, P, y and h map a step, from 0, to its values; earlier steps hold the starting ones."""

    def __init__(self, scenario):
        self.scenario, self.given = scenario, scenario.parameters
        given, n = self.given, scenario.n_ssmus
        self.n, self.S, self.t = n, len(scenario.seasons), 0
        self.w = given.krill_weight.copy()
        krill = [*(given.krill_density * given.area_m2[:n] / self.w[:n]), *given.boundary_krill[0]]
        krill = np.array(krill)
        density = krill * self.w / given.area_m2
        self.h = {
            t: self.level(self.season(t), given.foraging[self.season(t)], density)
            for t in range(-20 * self.S, 0)
        }
        self.y = dict(self.h)
        adults = given.start_value.copy()
        for k, stock in enumerate(scenario.stocks):
            if stock.starts_as_demand:
                intake = given.max_intake[self.season(0), k] * self.h[-self.S][k]
                adults[k] /= self.w[stock.area - 1] * intake
        self.K, self.P = defaultdict(lambda: krill), defaultdict(lambda: adults)
        self.caught_t, self.allocated_t, self.shortages, self.closures = {}, {}, 0, 0

    def season(self, t):
        return (self.scenario.first_season - 1 + t) % self.S

    def level(self, s, shares, density):
        met, power = shares @ density, self.given.response_shape[s] + 1
        return met**power / (self.given.half_saturation[s] ** power + met**power)

    def shares(self, s):
        return np.array([row / (row.sum() or 1) for row in self.given.foraging[s]])

    def demand(self, t):
        """Krill wanted in each area by the adults at the end of step t."""
        s = self.season(t)
        return (self.P[t] * self.given.max_intake[s] * self.h[t]) @ self.shares(s)

    def step(self, environment, boundary, catch=None, noise=1.0, growth=None):
        """`catch` is in numbers; None leaves the fishery out of the competition."""
        given, n, t, s = self.given, self.n, self.t, self.season(self.t)
        K, P, p, v = self.K[t - 1], self.P[t - 1], self.shares(s), given.movement[s]
        areas = range(len(K))
        rivals = given.competition[:, :4] if catch is None else given.competition
        c = given.competition / rivals.max(axis=1)[:, None]
        catch = np.zeros(n) if catch is None else catch
        w = self.w if growth is None else self.w * growth

        density = K * w / given.area_m2
        h = self.level(s, p, density)
        W = (P * given.max_intake[s] * h) @ p
        T = [catch[j] if j < n and density[j] >= given.fishing_threshold[j] else 0 for j in areas]
        lam = [
            min(1, given.available_fraction[j] * K[j] / (W[j] + T[j])) if W[j] + T[j] else 1
            for j in areas
        ]
        C = np.array([T[j] if lam[j] == 1 else T[j] * lam[j] * c[j, 4] for j in range(n)])
        y = np.zeros(len(P))
        for k, stock in enumerate(self.scenario.stocks):
            for j in areas:
                got = 1 if lam[j] == 1 else lam[j] * c[j, GROUPS.index(stock.group)]
                y[k] += h[k] * p[k, j] * got

        Z = v.sum(axis=1)
        for i in range(n):
            m = given.krill_mortality[s, i] + Z[i]
            Z[i] = removal(lam[i] * (W[i] + T[i]) / K[i] if K[i] else 0, m) + m
        krill, self.w = np.array([0] * n + list(boundary), float), w.copy()
        for i in range(n):
            own = K[i] * exp(-Z[i])
            if given.krill_alpha[s, i]:
                parents = self.K[t - self.scenario.krill_age * self.S][i]
                own += (
                    given.krill_alpha[s, i]
                    * parents
                    / (given.krill_beta[s, i] + parents)
                    * exp(given.krill_theta[s, i] * environment)
                    * noise
                )
            arrivals = np.array(
                [K[j] * v[j, i] * -expm1(-Z[j]) / Z[j] if v[j, i] else 0 for j in areas]
            )
            krill[i] = own + arrivals.sum()
            if growth is not None:
                self.w[i] = (own * w[i] + arrivals @ w) / krill[i]

        self.h[t], self.y[t], self.K[t] = h, y, krill
        self.P[t] = np.array([P[k] * self.survival(k) + self.recruits(k) for k in range(len(P))])
        self.caught_t[t], self.allocated_t[t] = C * w[:n] / 1e6, catch * w[:n] / 1e6
        self.shortages += sum(share < 1 for share in lam)
        self.closures += sum(catch[j] > T[j] for j in range(n))
        self.t += 1

    def survival(self, k):
        given, s = self.given, self.season(self.t)
        M, u, z = given.mortality[s, k], given.survival_switch[s, k], given.survival_anomaly[s, k]
        if z == 0 or u == 0:
            return exp(-M)
        return exp(-M) + z * (self.y[self.t][k] ** (-M / log(u)) - exp(-M))

    def recruits(self, k):
        given, s = self.given, self.season(self.t)
        alpha, speak = given.alpha[s, k], given.speak[s, k]
        if alpha == 0:
            return 0.0
        born = self.t - self.scenario.stocks[k].recruitment_age * self.S
        gamma = log(given.rpeak[s, k] / alpha) / (log(speak) - 1)
        breeders = self.P[born][k] * self.y[born][k] ** given.phi[s, k]
        young = alpha * breeders**gamma * exp(-gamma * self.P[born][k] / speak)
        return young * self.y[born + 1][k] ** given.jphi[k]

    def history(self, catch_t=None, growth=None):
        given = self.given
        for t, environment in enumerate(given.environment):
            catch = None if catch_t is None else catch_t[t] * 1e6 / given.krill_weight[: self.n]
            gain = None if growth is None else growth[t]
            self.step(environment, given.boundary_krill[t], catch, growth=gain)
        return self

    def project(self, option, scale, fishing_years, recruitment, boundary, b0_error, errors):
        """Carry on from the history, for as many steps as there is noise."""
        given, n, w = self.given, self.n, self.w[: self.n]
        stock = self.K[self.t - self.scenario.krill_age * self.S][:n] * w
        demand = self.demand(self.t - self.S)[:n] * w
        weights = errors * {
            "catch": given.historical_catch,
            "demand": demand,
            "stock": stock,
            "stock-minus-demand": np.maximum(stock - demand, 0),
        }[option]  # fmt: skip
        yearly = stock.sum() * b0_error * 0.093 * scale * weights / weights.sum() / w
        for t in range(len(recruitment)):
            timing = given.catch_timing[t % len(given.catch_timing)] * (t < fishing_years * self.S)
            outside = given.boundary_krill[-1] * boundary[t]
            self.step(given.environment[-1], outside, yearly * timing, recruitment[t])
        return self

    def series(self, name, first=0):
        return np.array([getattr(self, name)[t] for t in range(first, self.t)])
