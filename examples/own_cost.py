"""A cost of your own: run `python own_cost.py`, or `dualwire run own_cost.toml --plugin own_cost:Turbine`."""

import numpy as np

import dualwire


class Turbine:
    """Fuel at 20 $/MWh, and wear that grows exponentially with the output."""

    def value(self, z):
        return np.sum(20 * z + 100 * np.exp(z / 50))

    def gradient(self, z):
        return 20 + 2 * np.exp(z / 50)


if __name__ == "__main__":
    turbine = dualwire.AgentProblem("turbine", A=1, cost=Turbine(), lower=0, upper=200)
    diesel = dualwire.AgentProblem("diesel", A=1, cost=dualwire.PolynomialCost(c2=0.05, c1=22), lower=0)
    result = dualwire.solve(dualwire.Problem([turbine, diesel], rhs=150))
    print(result.status, result.cost, result.z)
