"""All agents in one process, without sockets."""

from collections.abc import Sequence

from dualwire.agents.agent import Agent


def play_round(agents: Sequence[Agent]) -> list[bytes]:
    """Play one round of the agents, given in the order of their indices. Returns each one's payload."""
    flags, payloads = zip(*[agent.speak() for agent in agents], strict=True)
    for agent in agents:
        neighbours = agent.assignment.neighbours
        agent.listen([flags[j] for j in neighbours], [payloads[j] for j in neighbours])
    return list(payloads)
