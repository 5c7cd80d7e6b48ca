"""Orders of magnitude of one agent's problem, from which the planner takes its units."""

from dataclasses import dataclass

import numpy as np

from dualwire.common.arrays import Vector
from dualwire.common.plugins import Plugins
from dualwire.problems.costs import Cost, PiecewiseLinearCost, PolynomialCost, QuadraticCost, resolved
from dualwire.problems.model import AgentProblem


@dataclass(frozen=True, eq=False)
class Summary:
    """Moving z over a fraction t of its span moves A z by t × reach and costs t × slope + t² × bend."""

    reach: Vector
    slope: float
    bend: float
    bounded: bool


@dataclass(frozen=True, eq=False)
class Shape:
    """For each entry of z: how far it may move, and the size of the cost's first and second derivative."""

    span: Vector
    slope: Vector
    curvature: Vector


def summarise(local: AgentProblem, plugins: Plugins, blur: bool) -> Summary:
    """What automatic steps need of an agent. With `blur`, each figure is only a power of two."""
    shape = shape_of(local, resolved(local.cost, plugins))
    span = shape.span * (local.lower < local.upper)
    reach = np.sqrt(local.A.row_sums((local.A.values * span[local.A.columns]) ** 2))
    money = np.sqrt([((shape.slope * span) ** 2).sum(), ((shape.curvature * span**2 / 2) ** 2).sum()])
    if blur:
        reach, money = power_of_two(reach), power_of_two(money)
    bounded = bool(np.isfinite(local.upper - local.lower).all())
    return Summary(reach, float(money[0]), float(money[1]), bounded)


def shape_of(local: AgentProblem, cost: Cost) -> Shape:
    """The span is the range between the bounds; without one, the way to the cost's own minimum."""
    width = local.upper - local.lower
    start = np.clip(0.0, local.lower, local.upper)
    slope, curvature = _derivatives(cost, start, local)
    guess = np.divide(slope, curvature, out=np.zeros(local.d), where=curvature > 0)
    if isinstance(cost, PiecewiseLinearCost):
        guess[:] = cost.points[-1] - cost.points[0]
    span = np.where(np.isfinite(width), width, guess)
    known = np.sort(span[span > 0])
    fallback = known[known.size // 2] if known.size else np.maximum(np.abs(start), 1.0)
    return Shape(np.where(span > 0, span, fallback), slope, curvature)


def _derivatives(cost: Cost, start: Vector, local: AgentProblem) -> tuple[Vector, Vector]:
    if isinstance(cost, PiecewiseLinearCost):
        mean = (np.abs(cost.slopes) * np.diff(cost.points)).sum() / (cost.points[-1] - cost.points[0])
        return np.full(local.d, mean), np.zeros(local.d)
    if isinstance(cost, QuadraticCost):
        return np.abs(cost.gradient(start)), cost.P.diagonal()
    if isinstance(cost, PolynomialCost) and cost.c3 is None:
        return np.abs(cost.gradient(start)), 2 * cost.c2
    # Other costs are probed away from their bounds, where a logarithm or a root is steep.
    above, below = local.upper - start, start - local.lower
    room = np.minimum(np.maximum(above, below) / 2, np.maximum(np.abs(start), 1.0))
    inward = np.where(above >= below, room, -room)
    near, far = cost.gradient(start + inward), cost.gradient(start + 1.5 * inward)
    return np.abs(near), np.divide(np.abs(far - near), room / 2, out=np.zeros(local.d), where=room > 0)


def power_of_two(values: Vector) -> Vector:
    """The nearest power of two to each value that is not 0. Scaling by one loses no bits."""
    mantissa, exponent = np.frexp(values)
    return np.where(values == 0, 0.0, np.ldexp(1.0, exponent - (mantissa < 0.5**0.5)))
