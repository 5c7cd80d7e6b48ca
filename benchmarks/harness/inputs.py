"""The problems that are measured, as arguments of `dualwire run`."""

import atexit
import functools
import itertools
import shutil
import tempfile
from pathlib import Path

import numpy as np

import dualwire
from support.answers import DAY_PROFILE
from support.cases import case_path

CASE_OF_6, CASE_OF_54 = "pglib_opf_case30_as", "case118"


@functools.cache
def scratch() -> Path:
    """A folder that lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="dualwire-bench-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def new_folder() -> Path:
    return Path(tempfile.mkdtemp(dir=scratch()))


def case(name: str, periods: int = 1) -> list[str]:
    """A public case. Several periods sample the day profile, which is exact at 96."""
    if periods == 1:
        return [str(case_path(name))]
    day = len(DAY_PROFILE)
    loads = np.interp(np.linspace(0, day - 1, periods), np.arange(day), DAY_PROFILE)
    path = scratch() / f"day-{periods}.csv"
    np.savetxt(path, loads, fmt="%.6f", header="load", comments="")
    return [str(case_path(name)), "--profile", str(path)]


def copies(agents: int) -> list[str]:
    """The generators of case118, repeated up to a number of agents, with the demand grown to match."""
    problem = dualwire.load(case_path(CASE_OF_54))
    lines = ["c2,c1,pmin,pmax"]
    for unit in itertools.islice(itertools.cycle(problem.agents), agents):
        lines.append(f"{unit.cost.c2[0]},{unit.cost.c1[0]},{unit.lower[0]},{unit.upper[0]}")
    path = scratch() / f"generators-{agents}.csv"
    path.write_text("\n".join(lines) + "\n")
    return [str(path), "--demand", str(problem.total_rhs[0] * agents / len(problem.agents))]
