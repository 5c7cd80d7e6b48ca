"""Users' own costs and compressors. A name from a file or a peer never causes an import by itself."""

import importlib
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from dualwire.common.errors import InputError, PluginError

ENTRY_POINTS = "dualwire.plugins"


class Plugins:
    """The user code that this process may load.

    That is each `module:object` in `allowed` (from its own command line), each of `objects` (from the
    calling program), and the installed entry points of the group `dualwire.plugins`.
    """

    def __init__(self, allowed: Iterable[str] = (), objects: Mapping[str, object] | None = None) -> None:
        self.allowed = tuple(allowed)
        self.objects = dict(objects or {})

    def knows(self, name: str) -> bool:
        """Whether `load` may be tried on this name."""
        return name in self.objects or name in self.allowed or _entry_point(name) is not None

    def load(self, name: str) -> object:
        """The object of that name; a class is instantiated without arguments."""
        if name in self.objects:
            found = self.objects[name]
        else:
            target = name if name in self.allowed else _entry_point(name)
            if target is None:
                raise InputError(
                    f"The run needs the user code '{name}', and code never travels. "
                    f"Put it on this machine and add --plugin {name} to the command."
                )
            found = _import(target)
        if isinstance(found, type):
            with user_code(name):
                return found()
        return found


@contextmanager
def user_code(name: str) -> Iterator[None]:
    """Turn whatever a user's code raises into a PluginError that holds its traceback."""
    try:
        yield
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(f"{name} raised an exception:\n{traceback.format_exc().rstrip()}") from error


def _entry_point(name: str) -> str | None:
    from importlib.metadata import entry_points  # slow, and most runs have no plugin

    for point in entry_points(group=ENTRY_POINTS):
        if name in (point.name, point.value):
            return point.value
    return None


def _import(target: str) -> object:
    module, _, attribute = target.partition(":")
    if not module or not attribute:
        raise InputError(f"'{target}' does not name user code. Write it as module:object.")
    if module.endswith(".py") or "/" in module:
        raise InputError(
            f"'{target}' names a file. Write {Path(module).stem}:{attribute}, and run the command in that "
            "file's folder or put the folder on PYTHONPATH."
        )
    # Console scripts leave the working folder off the path, and that is where users keep their module.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found: object = importlib.import_module(module)
        for part in attribute.split("."):
            found = getattr(found, part)
    except Exception as error:
        raise InputError(f"Cannot load '{target}': {type(error).__name__}: {error}") from error
    return found
