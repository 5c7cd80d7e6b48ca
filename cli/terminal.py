"""Consoles that show users' text as typed, and figures as people read them."""

import io
import sys

from rich.console import Console


def console(*, stderr: bool = False) -> Console:
    """No markup, emoji or highlighting, so an agent named [bold] or :zap: stays that."""
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")  # a name may not exist in the terminal's encoding
    # In a log or a pipe, a line is not broken at 80 columns.
    width = None if stream.isatty() else 400
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def figure(value: float | None, digits: int = 7) -> str:
    return "unknown" if value is None else f"{value:,.{digits}g}"
