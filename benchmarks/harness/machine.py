"""The hardware and versions that a measurement belongs to."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import psutil
import zmq


def describe_machine() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("dualwire", "numpy", "msgpack", "pyzmq"))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"Hardware: {cores} cores of {_processor()} ({platform.machine()}), "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, load {os.getloadavg()[0]:.1f} at the start.\n"
        f"Software: {platform.system()} {platform.release()}, Python {platform.python_version()}, "
        f"{packages}, libzmq {zmq.zmq_version()}."
    )


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    named = listing.exists() and re.search(r"model name\s*: (.+)", listing.read_text())
    return named[1] if named else platform.processor() or "an unnamed processor"
