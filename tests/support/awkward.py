"""Seeded problems that try to make the agents stop at a wrong answer, or not at all."""

import numpy as np

from dualwire.problems.costs import PiecewiseLinearCost, PolynomialCost, QuadraticCost
from dualwire.problems.model import AgentProblem, Problem

DISPATCH_KINDS = (
    "ordinary",
    "fixed units",
    "negative pmin",
    "tied costs",
    "nearly tied costs",
    "zero costs",
    "zero price",
    "mostly free power",
    "zero demand",
    "demand at capacity",
    "demand at minimum",
    "demand near a corner",
    "costs that cancel",
    "dear backstop",
    "huge bounds",
)


def generators(c2, c1, lower, upper, demand, c0=0.0):
    agents = [
        AgentProblem(f"G{i}", [[1.0]], PolynomialCost(c2[i], c1[i], c0), lower[i], upper[i])
        for i in range(len(c1))
    ]
    return Problem(agents, [demand])


def least_cost(c2, c1, lower, upper, demand):
    """The greatest dual value, by bisection on the price."""

    def reply(price):
        return np.clip((price - c1) / np.maximum(2 * c2, 1e-200), lower, upper)

    low, high = -1e6, 1e6
    for _ in range(150):
        price = (low + high) / 2
        low, high = (price, high) if reply(price).sum() < demand else (low, price)
    z = reply(price)
    return float(((c2 * z + c1) * z).sum() + price * (demand - z.sum()))


def dispatch(kind, m, seed):
    """A dispatch and its least cost."""
    rng = np.random.default_rng([seed, m, DISPATCH_KINDS.index(kind)])
    c1 = rng.uniform(5, 50, m)
    c2 = rng.uniform(0.001, 0.05, m) * (rng.random(m) < rng.choice([0, 0.5, 1]))
    upper = np.exp(rng.normal(4.5, 0.8, m))
    lower = upper * rng.uniform(0, 0.4, m) * (rng.random(m) < 0.5)
    half, load = rng.random(m) < 0.5, rng.uniform(0.1, 0.9)
    match kind:
        case "fixed units":
            lower = np.where(half, upper, lower)
        case "negative pmin" | "zero demand":
            lower = np.where(half, -upper, 0.0)
        case "tied costs" | "nearly tied costs":
            blur = 10 ** rng.uniform(-7, -2) * rng.random(m) * (kind != "tied costs")
            c2, c1 = 0 * c2, rng.choice([10.0, 20.0], m) * (1 + blur)
        case "zero costs":
            c2, c1 = 0 * c2, 0 * c1
        case "zero price" | "mostly free power":
            half[0] = True
            c2, c1, lower = c2 * ~half, c1 * ~half, 0 * lower
            load = min((load if kind == "zero price" else 1.002) * upper[half].sum() / upper.sum(), 1)
        case "demand at capacity" | "demand at minimum":
            load = float(kind == "demand at capacity")
        case "demand near a corner":
            c2, cheap = 0 * c2, c1 <= np.median(c1)
            load = (upper - lower)[cheap].sum() / (upper - lower).sum()
            load = min(load + rng.choice([-1, 1]) * 10 ** rng.uniform(-6, -2), 1)
        case "dear backstop":
            c1[0], upper[0] = 1e4, upper.sum()
            load *= 0.6
    demand = 0.0 if kind == "zero demand" else min(lower.sum() + load * (upper - lower).sum(), upper.sum())
    if kind == "huge bounds":
        upper = np.where(half | (seed % 2 == 0), 1e9, upper)
    cost = least_cost(c2, c1, lower, upper, demand)
    c0 = -cost * (1 - 10 ** rng.uniform(-4, -1)) / m if kind == "costs that cancel" else 0.0
    return generators(c2, c1, lower, upper, demand, c0), cost + m * c0


def general(seed, spread=0.0, redundant=False):
    """A feasible, bounded problem with every kind of row and cost. Rows differ by 10 ** ±spread."""
    rng = np.random.default_rng(seed)
    m, n = int(rng.integers(1, 9)), int(rng.integers(1, 6))
    magnitudes = 10 ** rng.uniform(-spread, spread, n)
    mix = np.diag(magnitudes)
    signs = rng.choice([0, 0, 1, -1], n)
    if redundant:
        signs[0] = 0
        mix = np.vstack([mix, 3 * mix[:1], (signs == 0) @ mix])
        signs = np.append(signs, [0, 0])
    agents, rhs = [], np.zeros(len(mix))
    for i in range(m):
        d = int(rng.integers(1, 6))
        A = mix @ (rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.8))
        inside = 3 * rng.normal(size=d)
        lower, upper = inside - rng.uniform(0.1, 5, d), inside + rng.uniform(0.1, 5, d)
        cost, kind = _cost(rng, lower, upper)
        if kind == "definite":
            lower, upper = (
                np.where(rng.random(d) < 0.5, end, way * np.inf) for end, way in [(lower, -1), (upper, 1)]
            )
        G = rng.normal(size=(rng.integers(0, 4), d))
        g = G @ inside + rng.uniform(0, 2, len(G))
        agents.append(AgentProblem(f"agent {i}", A, cost, lower, upper, *((G, g) if len(G) else ())))
        rhs += A @ inside
    rhs += signs * np.abs(mix).sum(axis=1) * rng.uniform(0, 3, len(mix))
    return Problem(agents, rhs, [("=", "<=", ">=")[sign] for sign in signs])


def _cost(rng, lower, upper):
    d = lower.size
    kind = rng.choice(["definite", "definite", "semidefinite", "linear", "piecewise", "cubic"])
    q, root = 3 * rng.normal(size=d), rng.normal(size=(d if kind == "definite" else 1, d))
    if kind == "linear":
        return PolynomialCost(0, q), kind
    if kind == "piecewise":
        points = np.linspace(lower.min(), upper.max(), 5)
        return PiecewiseLinearCost(points, np.cumsum([0, *np.sort(5 * rng.normal(size=4))])), kind
    if kind == "cubic":
        c3 = rng.uniform(0, 0.1, d)
        return PolynomialCost(3 * c3 * np.abs(lower) + 0.01, q, 0, c3), kind
    return QuadraticCost(root.T @ root + 0.1 * np.eye(d) * (kind == "definite"), q), kind
