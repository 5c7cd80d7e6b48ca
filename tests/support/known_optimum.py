"""Random general problems built backwards from their optimality conditions, so no solver is trusted."""

from typing import NamedTuple

import numpy as np

from dualwire.problems.costs import QuadraticCost
from dualwire.problems.model import AgentProblem, Problem


class Known(NamedTuple):
    problem: Problem
    cost: float
    z: list
    cost_size: float  # the sum of the cost's absolute terms, against which an error is relative


def known_optimum(seed, decades=0.0, linear=0.3, no_bound=np.inf):
    """`decades` spreads the units of rows and variables; `linear` is the share of linear costs."""
    rng = np.random.default_rng(seed)

    def units(size=None):
        return 10 ** (decades * rng.uniform(-1, 1, size))

    n, money = rng.integers(1, 5), units()
    signs, row_units = rng.choice([0, 1, -1], n), units(n)
    slack = (signs != 0) & (rng.random(n) < 0.4)
    price = np.where(signs == 0, rng.normal(size=n), -signs * rng.uniform(0.2, 2, n)) * ~slack
    rhs = signs * slack * rng.uniform(0.5, 2, n)
    agents, optimum, terms = [], [], []
    for k in range(rng.integers(2, 8)):
        d = rng.integers(1, 5)
        z, A = rng.normal(size=d), rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.8)
        root = rng.normal(size=(d + 1, d)) * (rng.random() >= linear)
        P, gradient = root.T @ root, A.T @ price
        # Each entry is free, inside a box, at its lower bound, at its upper bound, or fixed.
        state, push, room = rng.integers(0, 5, d), rng.uniform(0.2, 2, d), rng.uniform(0.5, 3, d)
        lower = np.choose(state, [-no_bound, z - room, z, -no_bound, z])
        upper = np.choose(state, [no_bound, z + room, no_bound, z, z])
        gradient += np.choose(state, [0, 0, push, -push, push])
        G = rng.normal(size=(rng.integers(0, 3), d))
        tight = rng.random(len(G)) < 0.5
        gradient -= G.T @ (tight * rng.uniform(0.2, 2, len(G)))
        q, u, local_units = gradient - P @ z, units(d), units(len(G))
        rhs += A @ z
        terms += [z @ P @ z / 2, *(q * z)]
        optimum.append(z * u)
        agents.append(
            AgentProblem(
                f"a{k}",
                A * row_units[:, None] / u,
                QuadraticCost(money * P / np.outer(u, u), money * q / u),
                lower * u,
                upper * u,
                G * local_units[:, None] / u,
                (G @ z + ~tight) * local_units,
            )
        )
    problem = Problem(agents, rhs * row_units, [("=", "<=", ">=")[sign] for sign in signs])
    return Known(problem, money * sum(terms), optimum, money * np.abs(terms).sum())
