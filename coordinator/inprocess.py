"""The engine without sockets: the same agents and codec, driven in turn by one loop."""

import functools
import os
import socket
import time

from dualwire.agents.agent import Agent
from dualwire.agents.control import Close, Result
from dualwire.agents.journal import Journal, Sampling
from dualwire.agents.lockstep import play_round
from dualwire.agents.rounds import result_of
from dualwire.common.errors import RunError
from dualwire.common.status import Status
from dualwire.coordinator.endings import INTERRUPTED, verdict
from dualwire.coordinator.folder import RunFolder
from dualwire.coordinator.job import Job
from dualwire.coordinator.ledger import Ledger
from dualwire.coordinator.outcome import Outcome, Participant
from dualwire.coordinator.preparation import Preparation

_REPORT_SECONDS = 0.25


def run_in_process(job: Job, preparation: Preparation, folder: RunFolder) -> Outcome:
    assignments = preparation.plan.assignments
    agents = [Agent(assignment, job.plugins) for assignment in assignments]
    ledger = Ledger(folder.rounds_file, preparation, durable=False)
    log_every = preparation.log_every
    journals = [
        Journal(
            agent,
            Sampling(log_every, with_z=not assignment.local.A.is_identity),
            _REPORT_SECONDS,
            functools.partial(ledger.add, assignment.index),
        )
        for agent, assignment in zip(agents, assignments, strict=True)
    ]
    results: list[Result | None] = [None] * len(agents)
    try:
        ending = _play(job, agents, journals, ledger)
        results = [result_of(*pair, shares_values=True) for pair in zip(agents, journals, strict=True)]
    except RunError as error:
        ending = Close(Status.FAILED, str(error))
    for journal in journals:
        journal.flush()
    ledger.write()
    return Outcome(
        problem=job.problem,
        settings=job.settings,
        plugins=job.plugins,
        ending=ending,
        participants=[Participant(socket.gethostname(), os.getpid(), result) for result in results],
        preparation=preparation,
        ledger=ledger,
        control_bytes=None,
        seconds=time.time() - job.began,
    )


def _play(job: Job, agents: list[Agent], journals: list[Journal], ledger: Ledger) -> Close:
    report_at = time.monotonic() + _REPORT_SECONDS
    while (status := agents[0].verdict) is None:
        if job.interrupted:
            return INTERRUPTED
        for journal, payload in zip(journals, play_round(agents), strict=True):
            journal.note(payload, None)
        if time.monotonic() >= report_at:
            ledger.write()
            job.report(ledger)
            report_at = time.monotonic() + _REPORT_SECONDS
    return verdict(status, agents[0].round)
