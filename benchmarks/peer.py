"""DISROPT's dual subgradient method, under Open MPI over TCP, beside dualwire on pglib_opf_case30_as.

Both use the same graph and weights. DISROPT gets the best of 305 step rules a / k^p, chosen with the optimum
in hand; dualwire runs with its defaults. Distance is ‖z − z*‖ / ‖z*‖.
"""

import itertools
import json
import shutil
import subprocess
import sys
import venv
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dualwire
from benchmarks import ROOT
from benchmarks.harness.figures import Row, interleave, print_table, ratios, row
from benchmarks.harness.floor import WARM_UP
from benchmarks.harness.inputs import CASE_OF_6, case
from benchmarks.harness.runs import PATIENCE, rounds_a_second, run
from dualwire.topologies.graph import build_graph
from support.answers import SINGLE

REQUIREMENT = "disropt==0.1.9"
ENVIRONMENT = ROOT / "build" / "disropt"
ROUNDS = 2000
STEPS = list(itertools.product(np.logspace(-5, 1, 61).tolist(), (0, 0.25, 0.5, 0.75, 1)))
# Ranks give way while they poll, which is the faster setting with more ranks than cores.
MPI_OVER_LOOPBACK = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca mpi_yield_when_idle 1 --mca pml ob1 "
    "--mca btl tcp,self --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo"
)
OWN_NETWORK = ("unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh")


class Dispatch:
    """The case and dualwire's default graph, as arrays."""

    def __init__(self) -> None:
        problem = dualwire.load(*case(CASE_OF_6))
        self.units = np.array([np.hstack([a.cost.c2, a.cost.c1, a.lower, a.upper]) for a in problem.agents])
        self.share = float(problem.total_rhs[0]) / len(self.units)
        graph = build_graph(None, problem.names, 0)
        self.messages_a_round = 2 * len(graph.edges)
        self.weights = np.diag(graph.self_weights)
        for i, neighbours in enumerate(graph.neighbours):
            self.weights[i, list(neighbours)] = graph.weights[i]

    def output_at(self, prices):
        c2, c1, lower, upper = self.units.T
        return np.clip((np.asarray(prices) - c1) / (2 * c2), lower, upper)

    def distance(self, z):
        best = self.output_at(SINGLE[CASE_OF_6].price)
        return np.linalg.norm(z - best, axis=-1) / np.linalg.norm(best)

    def best_steps(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """For the running average, and for the last prices. All rules are tried at once, in closed form."""
        size, decay = np.array(STEPS).T[..., None]
        prices = np.zeros((len(STEPS), len(self.units)))
        weighted_sum = total = 0
        for k in range(1, ROUNDS + 1):
            step, mixed = size / k**decay, prices @ self.weights
            z = self.output_at(mixed)
            prices = np.maximum(mixed + step * (self.share - z), 0)
            weighted_sum, total = weighted_sum + step * z, total + step
        average, last = self.distance(weighted_sum / total), self.distance(self.output_at(prices))
        return STEPS[average.argmin()], STEPS[last.argmin()]


class PeerRun(NamedTuple):
    rounds_a_second: float
    ip_bytes_a_message: float | None
    average_distance: float
    last_distance: float


def install() -> None:
    if not shutil.which("mpirun"):
        sys.exit(
            "DISROPT needs mpirun. Install Open MPI; on Debian: apt-get install openmpi-bin libopenmpi-dev"
        )
    marker = ENVIRONMENT / REQUIREMENT
    if not marker.exists():
        print(f"Installing {REQUIREMENT} in {ENVIRONMENT.relative_to(ROOT)}.", file=sys.stderr)
        venv.create(ENVIRONMENT, clear=True, with_pip=True)
        subprocess.run([ENVIRONMENT / "bin/pip", "install", "--quiet", REQUIREMENT], check=True)
        marker.touch()


def may_have_own_network() -> bool:
    if not shutil.which("unshare"):
        return False
    return subprocess.run([*OWN_NETWORK, "true"], capture_output=True).returncode == 0


def run_disropt(dispatch: Dispatch, step: tuple[float, float], rounds: int) -> PeerRun:
    untimed, is_alone = int(WARM_UP * rounds), may_have_own_network()
    job = {
        "units": dispatch.units.tolist(),
        "share": dispatch.share,
        "weights": dispatch.weights.tolist(),
        "step": step,
        "rounds": rounds,
        "untimed": untimed,
    }
    mpirun = [*MPI_OVER_LOOPBACK.split(), "--timeout", f"{PATIENCE:.0f}", "-n", str(len(dispatch.units))]
    rank = [ENVIRONMENT / "bin/python", "-P", Path(__file__).parent / "harness/disropt_agent.py"]
    command = [*(OWN_NETWORK if is_alone else ()), *mpirun, *rank, json.dumps(job)]
    ended = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if ended.returncode:
        raise RuntimeError(f"DISROPT failed:\n{ended.stderr[-4000:]}")
    result, timed = json.loads(ended.stdout.splitlines()[-1]), rounds - untimed
    return PeerRun(
        timed / result["seconds"],
        result["ip_bytes"] / timed / dispatch.messages_a_round if is_alone else None,
        float(dispatch.distance(result["averages"])),
        float(dispatch.distance(dispatch.output_at(result["prices"]))),
    )


def main(repeats: int = 3) -> None:
    install()
    dispatch = Dispatch()
    steps = dispatch.best_steps()
    average, last = (run_disropt(dispatch, step, ROUNDS) for step in steps)
    average_rule, last_rule = (f"{ROUNDS:,} rounds of step {size:.2g} / k^{decay}" for size, decay in steps)
    solved = run(*case(CASE_OF_6))
    distance = float(dispatch.distance(np.concatenate(list(solved.z.values()))))
    theirs, ours = interleave(
        repeats,
        lambda: run_disropt(dispatch, steps[0], 300).rounds_a_second,
        lambda: rounds_a_second(run(*case(CASE_OF_6), "--rounds", ROUNDS)),
    )
    print_table(
        [
            row(REQUIREMENT, theirs, "rounds/s"),
            row("dualwire", ours, "rounds/s"),
            row("dualwire against DISROPT", ratios(ours, theirs), "×", at_least=15),
            Row("DISROPT: IP bytes a message", "not measured: `unshare --map-root-user --net` or `ip` failed")
            if average.ip_bytes_a_message is None
            else row("DISROPT: IP bytes a message", average.ip_bytes_a_message),
            row("dualwire: IP bytes a message", solved.bytes.ip / solved.messages),
            row(
                f"DISROPT: distance of its answer, a running average, {average_rule}",
                average.average_distance,
            ),
            row(f"DISROPT: distance of the dispatch at its last prices, {last_rule}", last.last_distance),
            row(f"dualwire: distance on stopping by itself, {solved.rounds} rounds", distance),
        ]
    )
