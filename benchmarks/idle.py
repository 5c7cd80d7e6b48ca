"""The processor time of agents that wait. They wake only to tell the coordinator that they are alive."""

import time

import psutil

from benchmarks.harness.figures import Row, print_table, row
from benchmarks.harness.inputs import CASE_OF_6, CASE_OF_54, case
from benchmarks.harness.runs import ENDLESS, Command, cluster

SETTLE_SECONDS, WATCH_SECONDS = 2, 6


def share_of_a_core(label: str, agents: list[psutil.Process]) -> Row:
    def used() -> float:
        return sum(times.user + times.system for times in (agent.cpu_times() for agent in agents))

    time.sleep(SETTLE_SECONDS)
    before = used()
    time.sleep(WATCH_SECONDS)
    percent = 100 * (used() - before) / WATCH_SECONDS / len(agents)
    return row(f"Each of {len(agents)} agents {label}", percent, "% of a core", at_most=0.2)


def behind_a_stopped_agent() -> Row:
    with Command("run", *case(CASE_OF_54), *ENDLESS) as command:
        command.wait_for_round(1)
        stopped, *others = command.agents()
        stopped.suspend()
        try:
            return share_of_a_core("held up by a stopped one", others)
        finally:
            stopped.resume()


def before_the_last_has_joined() -> Row:
    with cluster(*case(CASE_OF_6), agents=5) as (coordinator, agents):
        coordinator.wait_for(lambda: all("Joined" in agent.output for agent in agents))
        return share_of_a_core("waiting for a sixth to join", [agent.process for agent in agents])


def main() -> None:
    print_table([behind_a_stopped_agent(), before_the_last_has_joined()])
