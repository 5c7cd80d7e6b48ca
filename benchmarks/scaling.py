"""How the time of a round grows with the agents, and with the values in a message."""

from benchmarks.harness.baseline import floor_under
from benchmarks.harness.figures import Row, interleave, print_table, ratios, row
from benchmarks.harness.inputs import CASE_OF_6, case, copies
from benchmarks.harness.runs import rounds_a_second, run


def microseconds_an_agent(agents: int, rounds: int) -> tuple[float, float]:
    """For each agent and round: dualwire's time, then the floor's."""
    record = run(*copies(agents), "--rounds", rounds)
    paces = rounds_a_second(record), floor_under(record, rounds).rounds_a_second
    return 1e6 / agents / paces[0], 1e6 / agents / paces[1]


def nanoseconds_a_value(values: int) -> float:
    return 1e9 / (6 * values) / rounds_a_second(run(*case(CASE_OF_6, periods=values), "--rounds", 100))


def more_agents(repeats: int) -> list[Row]:
    taken = interleave(
        repeats, lambda: microseconds_an_agent(54, 250), lambda: microseconds_an_agent(540, 80)
    )
    (few, few_floor), (many, many_floor) = (map(list, zip(*pairs, strict=True)) for pairs in taken)
    return [
        row("Time for each agent and round, 54 agents", few, "µs"),
        row("Time for each agent and round, 540 agents", many, "µs"),
        row("540 agents against 54", ratios(many, few), "×", at_most=1.5),
        row("The same ratio for the floor", ratios(many_floor, few_floor), "×"),
    ]


def more_values(repeats: int) -> list[Row]:
    few, many = interleave(repeats, lambda: nanoseconds_a_value(1000), lambda: nanoseconds_a_value(10_000))
    return [
        row("Time for each agent, round and value, 1,000 values", few, "ns"),
        row("Time for each agent, round and value, 10,000 values", many, "ns"),
        row("10,000 values against 1,000", ratios(many, few), "×", at_most=1),
    ]


def main(repeats: int = 3) -> None:
    print_table(more_agents(repeats) + more_values(repeats))
