"""What keeping state costs an undisturbed run of 6 agents, as its speed with checkpoints over that without.

Both sides number, check and keep their messages for resending: links cannot be run otherwise.
"""

from benchmarks.harness.figures import interleave, print_table, ratios, row
from benchmarks.harness.inputs import CASE_OF_6, case
from benchmarks.harness.runs import cluster, rounds_a_second, run

ROUNDS = 3500  # three checkpoints, all after the warm-up


def standalone(*, with_state: bool) -> float:
    with cluster(*case(CASE_OF_6), "--rounds", ROUNDS, agents=6, with_state=with_state) as (coordinator, _):
        return rounds_a_second(coordinator.record())


def launched(*options: object) -> float:
    return rounds_a_second(run(*case(CASE_OF_6), "--rounds", ROUNDS, *options))


def main(repeats: int = 5) -> None:
    durable, stateless = interleave(
        repeats, lambda: standalone(with_state=True), lambda: standalone(with_state=False)
    )
    saving, never_saving = interleave(repeats, launched, lambda: launched("--checkpoint-every", ROUNDS + 1))
    print_table(
        [
            row(
                "`dualwire agent`, with `--state` and without", ratios(durable, stateless), "×", at_least=0.95
            ),
            row(
                "`dualwire run`, with checkpoints and without",
                ratios(saving, never_saving),
                "×",
                at_least=0.95,
            ),
        ]
    )
