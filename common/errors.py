"""The errors that dualwire raises on purpose. Each says where, what and what to do."""

import difflib
from collections.abc import Iterable, Sequence


class DualwireError(Exception):
    """Base of every error that is shown to the user without a traceback of ours."""

    exit_code = 3


class InputError(DualwireError, ValueError):
    """A file, option or argument is wrong."""

    exit_code = 2


class ProtocolError(DualwireError):
    """Bytes from a peer or from a state file do not follow their format."""


class RunError(DualwireError):
    """The run cannot go on: a peer, the disk or the network failed."""


class PluginError(RunError):
    """A user's cost or compressor raised, or returned something unusable. Holds its traceback."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or else lists the first few."""
    choices = list(known)
    nearest = [choice for choice in choices if choice.lower() == word.lower()]
    nearest = nearest or difflib.get_close_matches(word, choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices[:20])}{', …' if len(choices) > 20 else ''}."


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short when they are many."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
