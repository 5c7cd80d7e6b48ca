"""Memory in the middle of a run. PSS divides each shared page among the processes that share it."""

import statistics

import psutil

from benchmarks.harness.figures import Row, print_table, row
from benchmarks.harness.inputs import CASE_OF_6, CASE_OF_54, case
from benchmarks.harness.runs import ENDLESS, Command, cluster

MB = 1e6


def resident(processes: list[psutil.Process]) -> list[float]:
    return [process.memory_info().rss / MB for process in processes]


def local_agents() -> list[Row]:
    with Command("run", *case(CASE_OF_54), *ENDLESS) as command:
        command.wait_for_round(1100)  # past the first checkpoint
        shares = [agent.memory_full_info().pss / MB for agent in command.agents()]
        (coordinator,) = resident([command.process])
    return [
        row(f"PSS of {len(shares)} local agents: the mean", statistics.mean(shares), "MB"),
        row(f"PSS of {len(shares)} local agents: the largest", max(shares), "MB", at_most=12),
        row("Their coordinator, resident", coordinator, "MB"),
    ]


def standalone_agent() -> Row:
    with cluster(*case(CASE_OF_6, periods=96), *ENDLESS, agents=6, with_state=True) as (coordinator, agents):
        coordinator.wait_for_round(1100)
        largest = max(resident([agent.process for agent in agents]))
    return row("`dualwire agent --state`, 96 values, encrypted: resident", largest, "MB", at_most=60)


def long_run() -> list[Row]:
    with Command("run", "paper", *ENDLESS) as command:
        command.wait_for_round(10_000)
        processes = [command.process, *command.agents()]
        early = resident(processes)
        command.wait_for_round(100_000)
        coordinator, *agents = (late - then for late, then in zip(resident(processes), early, strict=True))
    return [
        row("Growth from round 10,000 to 100,000: any agent", max(agents), "MB", at_most=1),
        row("Growth from round 10,000 to 100,000: the coordinator", coordinator, "MB", at_most=1),
    ]


def main() -> None:
    print_table([*local_agents(), standalone_agent(), *long_run()])
