"""The floor under a run of dualwire: the same processes, graph and size of message."""

import json
import subprocess
import sys
import time
from typing import NamedTuple

from benchmarks.harness import floor
from benchmarks.harness.runs import PATIENCE
from dualwire import RunRecord


class Timing(NamedTuple):
    rounds_a_second: float
    seconds: float  # from the interpreter's launch until every process has played every round


def floor_under(record: RunRecord, rounds: int) -> Timing:
    shape = {
        "agents": len(record.summary["agents"]),
        "edges": record.summary["graph"]["edges"],
        "size": round((record.bytes.payload + record.bytes.header) / record.messages),
        "rounds": rounds,
    }
    launched = time.time()
    printed = subprocess.check_output(
        [sys.executable, "-P", floor.__file__], input=json.dumps(shape), text=True, timeout=PATIENCE
    )
    result = json.loads(printed)
    return Timing(result["rounds_a_second"], result["finished"] - launched)
