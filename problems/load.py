"""From a file or the name of an example to a problem."""

from dualwire.common.errors import InputError
from dualwire.problems.examples import paper
from dualwire.problems.model import Problem


def load(source: str = "paper", *, demand: float | None = None) -> Problem:
    """Read a problem."""
    if source != "paper":
        raise InputError(f"{source}: unknown example.")
    return paper(demand or 0.0)
