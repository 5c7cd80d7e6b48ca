"""Filling the templates, and saving a page."""

from pathlib import Path

import jinja2

from dualwire.common.errors import InputError
from dualwire.reports import wording

_MARK = b'<meta name="generator" content="dualwire">'


def render(template: str, **values: object) -> str:
    """A whole page. Every value is escaped, so users' text stays text."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        count=wording.count,
        counted=wording.counted,
        duration=wording.duration,
        number=wording.number,
        option=wording.option,
        size=wording.size,
    )
    return environment.get_template(template).render(values)


def save_page(path: Path, page: str) -> bool:
    """Write a page, and say whether it replaced an earlier one. Any other file is left alone."""
    try:
        replaces = path.is_file()
        if replaces:
            with path.open("rb") as file:
                if _MARK not in file.read(1000):
                    raise InputError(
                        f"{path} exists and is not a dualwire report. Move it, or use another name."
                    )
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place with --out."
        ) from error
    return replaces
