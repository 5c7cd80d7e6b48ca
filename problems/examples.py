"""The built-in examples."""

from dualwire.problems.costs import PolynomialCost
from dualwire.problems.model import AgentProblem, Problem


def paper(demand: float = 0.0) -> Problem:
    """The paper's five generators."""
    costs = zip((0.04, 0.03, 0.035, 0.03, 0.04), (2.0, 3.0, 4.0, 4.0, 2.5), strict=True)
    agents = [AgentProblem(f"G{k}", 1.0, PolynomialCost(*c)) for k, c in enumerate(costs, 1)]
    units = {"z": "MW", "cost": "$/h", "price": "$/MWh"}
    return Problem(agents, demand, name="paper", units=units, source={"problem": "paper", "demand": demand})
