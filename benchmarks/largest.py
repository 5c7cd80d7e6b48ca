"""The largest runs, each started under a soft limit of 1,024 open files."""

import resource

from benchmarks.harness.figures import Row, print_table, row
from benchmarks.harness.inputs import case, copies
from benchmarks.harness.runs import PATIENCE, Command
from dualwire import RunRecord, read_run
from support.answers import SINGLE

TEXAS = "case_ACTIVSg2000"


def limit_open_files() -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))


def run_limited(*arguments: object) -> RunRecord:
    with Command("run", *arguments, before=limit_open_files) as command:
        command.process.wait(PATIENCE)
        if not (command.out / "summary.json").exists():
            raise RuntimeError(command.output)
        return read_run(command.out)


def outcome(label: str, record: RunRecord, wanted: str) -> list[Row]:
    processes = len({agent["pid"] for agent in record.summary["agents"]})
    figure = f"{record.status} after {record.rounds} rounds, in {processes:,} processes"
    if record.status != wanted:
        return [Row(label, f"{figure}: {record.message}", wanted, False)]
    return [
        Row(label, figure, wanted, True),
        row(f"{label}: start-up", record.seconds.startup, "s"),
        row(f"{label}: rounds", record.seconds.rounds, "s"),
    ]


def main() -> None:
    texas = run_limited(*case(TEXAS))
    rows = outcome(TEXAS, texas, "converged")
    if texas.cost is not None:
        rows.append(
            row(f"{TEXAS}: error of the cost", abs(texas.cost / SINGLE[TEXAS].cost - 1), at_most=1e-5)
        )
        rows.append(row(f"{TEXAS}: violation", texas.violation, at_most=1e-5))
    print_table(rows + outcome("1,000 agents", run_limited(*copies(1000), "--rounds", 100), "completed"))
