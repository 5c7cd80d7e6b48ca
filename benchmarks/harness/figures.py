"""Repeats, medians, and the table of figures and targets."""

import math
import statistics
from collections.abc import Callable
from typing import NamedTuple, TypeVar

T = TypeVar("T")
Samples = list[float]


class Row(NamedTuple):
    measure: str
    figure: str
    target: str = ""
    met: bool | None = None


def interleave(repeats: int, *measures: Callable[[], T]) -> list[list[T]]:
    """Take the measures in turn, forwards and then backwards, so that a drifting load favours none."""
    samples: list[list[T]] = [[] for _ in measures]
    turns = list(zip(measures, samples, strict=True))
    for _ in range(repeats):
        for measure, taken in turns:
            taken.append(measure())
        turns.reverse()
    return samples


def ratios(above: Samples, below: Samples) -> Samples:
    """One ratio for each repeat, whose two sides were measured next to each other."""
    return [a / b for a, b in zip(above, below, strict=True)]


def row(
    measure: str,
    samples: Samples | float,
    unit: str = "",
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Row:
    """The median, with the range of the repeats, held against a target if there is one."""
    values = samples if isinstance(samples, list) else [samples]
    median = statistics.median(values)
    figure = f"{_number(median)} {unit}".strip()
    if len(values) > 1:
        figure += f" ({_number(min(values))} to {_number(max(values))})"
    if at_least is not None:
        return Row(measure, figure, f"at least {at_least:g} {unit}".strip(), median >= at_least)
    if at_most is not None:
        return Row(measure, figure, f"at most {at_most:g} {unit}".strip(), median <= at_most)
    return Row(measure, figure)


def print_table(rows: list[Row]) -> None:
    print("| Measure | Figure | Target | Met |\n| --- | --- | --- | --- |")
    for measure, figure, target, met in rows:
        print(f"| {measure} | {figure} | {target} | {'' if met is None else 'yes' if met else '**no**'} |")


def _number(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) and abs(value) >= 100 else f"{value:.3g}"
