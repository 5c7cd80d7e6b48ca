"""What every generator must satisfy, whichever file it came from."""

import math
from collections.abc import Sequence
from itertools import pairwise

from dualwire.common.errors import InputError

Point = tuple[float, float]

MAX_GENERATORS = 100_000
# Products of a few values below this cannot overflow.
LARGEST = 1e100

# A dent of this share of a curve's range of costs is taken for rounding in the file.
_ROUNDING = 1e-4


def check_count(place: object, count: int) -> None:
    if count > MAX_GENERATORS:
        raise InputError(f"{place} lists {count:,} generators. The limit is {MAX_GENERATORS:,}.")


def _check_finite(where: str, values: Sequence[float]) -> None:
    if not all(abs(value) < LARGEST for value in values):
        raise InputError(f"{where}: the cost holds Inf, NaN or a huge value. Give finite numbers.")


def check_limits(where: str, pmin: float, pmax: float) -> None:
    if not pmin < math.inf or not pmax > -math.inf:
        raise InputError(f"{where}: pmin is {pmin:g} and pmax is {pmax:g}. Give each as a number of MW.")
    if pmin > pmax:
        raise InputError(f"{where}: pmin is {pmin:g}, above pmax of {pmax:g}. Correct one of them.")


def convex_polynomial(
    where: str, ascending: Sequence[float], pmin: float, pmax: float
) -> tuple[float, float, float, float]:
    """(c0, c1, c2, c3) of a cost that is convex from pmin to pmax."""
    _check_finite(where, ascending)
    if any(ascending[4:]):
        degree = max(power for power, coefficient in enumerate(ascending) if coefficient)
        raise InputError(
            f"{where}: the cost is a polynomial of degree {degree}, and the highest supported is 3. "
            "Give it as a piecewise-linear cost."
        )
    c0, c1, c2, c3 = (*ascending, 0.0, 0.0, 0.0, 0.0)[:4]
    if not c3 and c2 < 0:
        raise InputError(f"{where}: c2 is {c2:g}, so the cost is not convex. c2 must be 0 or more.")
    flattest = pmin if c3 > 0 else pmax
    if c3 and c2 + 3 * c3 * flattest < 0:
        raise InputError(
            f"{where}: the cubic cost is not convex {'below' if c3 > 0 else 'above'} {-c2 / (3 * c3):g} MW, "
            f"and the limits are {pmin:g} to {pmax:g} MW. Narrow the limits or correct the cost."
        )
    return c0, c1, c2, c3


def convex_breakpoints(where: str, points: Sequence[Point]) -> tuple[Point, ...]:
    """The lower convex hull of a curve that is convex but for rounding."""
    _check_finite(where, [value for point in points for value in point])
    if len(points) < 2:
        raise InputError(f"{where}: a piecewise-linear cost needs two or more points. Add one.")
    for before, after in pairwise(points):
        if not (after[0] > before[0] and math.isfinite(_slope(before, after))):
            raise InputError(
                f"{where}: the cost's point at {after[0]:g} MW follows one at {before[0]:g} MW. "
                "List the points in ascending order, each once."
            )
    hull: list[int] = []
    for index, point in enumerate(points):
        while len(hull) > 1 and _slope(points[hull[-2]], points[hull[-1]]) >= _slope(points[hull[-1]], point):
            hull.pop()
        hull.append(index)
    costs = [cost for _, cost in points]
    allowed = _ROUNDING * (max(costs) - min(costs))
    for left, right in pairwise(hull):
        slope = _slope(points[left], points[right])
        for power, cost in points[left + 1 : right]:
            if cost - points[left][1] - slope * (power - points[left][0]) > allowed:
                raise InputError(
                    f"{where}: the piecewise-linear cost is not convex near {power:g} MW. "
                    "Each segment must be at least as steep as the one before."
                )
    return tuple(points[index] for index in hull)


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
