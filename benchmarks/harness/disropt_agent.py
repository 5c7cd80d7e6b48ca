"""One MPI rank of DISROPT's dual subgradient method on a dispatch problem. It runs in DISROPT's environment.

Its argument is the JSON of `benchmarks.peer.run_disropt`. Rank 0 prints the result as JSON.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from disropt.agents import Agent
from disropt.algorithms.dual_subgradient import DualSubgradientMethod
from disropt.functions import QuadraticForm, Variable
from disropt.problems import ConstraintCoupledProblem
from mpi4py import MPI


def ip_bytes_sent() -> int:
    """By every process of this network namespace."""
    lines = Path("/proc/net/netstat").read_text().splitlines()
    names, counts = (line.split() for line in lines if line.startswith("IpExt:"))
    return int(counts[names.index("OutOctets")])


def make_method(job: dict, rank: int) -> DualSubgradientMethod:
    weights = job["weights"][rank]
    neighbours = [j for j, weight in enumerate(weights) if weight and j != rank]
    agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=weights)
    c2, c1, lower, upper = job["units"][rank]
    z = Variable(1)
    cost = QuadraticForm(z, np.array([[c2]]), np.array([[c1]]))
    # The method takes inequalities only. With rising costs, "supply at least the demand" has the same answer.
    agent.set_problem(ConstraintCoupledProblem(cost, [z >= lower, z <= upper], job["share"] - z))
    return DualSubgradientMethod(agent, np.zeros((1, 1)))


def main() -> None:
    job, world = json.loads(sys.argv[1]), MPI.COMM_WORLD
    method = make_method(job, world.rank)
    size, decay = job["step"]
    marks = []

    def mark(k: int) -> None:
        if k + 1 in (job["untimed"], job["rounds"]):
            world.Barrier()
            marks.append((time.perf_counter(), ip_bytes_sent()))

    method.run(job["rounds"], lambda k: size / (k + 1) ** decay, callback_iter=mark)
    price, average = method.get_result()
    results = world.gather((price.item(), average.item()))
    if world.rank == 0:
        seconds, ip_bytes = np.diff(marks, axis=0)[0]
        prices, averages = zip(*results, strict=True)
        print(json.dumps({"seconds": seconds, "ip_bytes": ip_bytes, "prices": prices, "averages": averages}))


if __name__ == "__main__":
    main()
