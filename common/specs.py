"""The `name:key=value,key=value` syntax of --compressor, --scale, --topology and --link."""

import math
from collections.abc import Mapping

from dualwire.common.errors import InputError, suggest


def parse_pairs(option: str, text: str, keys: Mapping[str, object]) -> dict[str, str]:
    """Split `key=value,key=value`, allowing only the given keys and each only once."""
    pairs: dict[str, str] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if key not in keys:
            advice = suggest(key, keys) if keys else "It takes no parameters."
            raise InputError(f"{option}: unknown parameter '{key}'. {advice}")
        if not equals or key in pairs:
            raise InputError(f"{option}: give '{key}' once, as {key}=VALUE.")
        pairs[key] = value
    return pairs


def parse_spec(
    option: str, text: str, families: Mapping[str, Mapping[str, float | None]]
) -> tuple[str, dict[str, float]]:
    """Return the family's name and its numbers. A default of None is left out when not given."""
    name, _, rest = (part.strip() for part in text.partition(":"))
    if name not in families:
        raise InputError(f"{option}: unknown value '{name}'. {suggest(name, families)}")
    numbers = {key: default for key, default in families[name].items() if default is not None}
    for key, value in parse_pairs(f"{option} {name}", rest, families[name]).items():
        try:
            numbers[key] = float(value)
        except ValueError:
            numbers[key] = math.nan
        if not math.isfinite(numbers[key]):
            raise InputError(f"{option} {name}: {key} is '{value}', which is not a finite number.")
    return name, numbers
