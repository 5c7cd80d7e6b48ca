"""Users' text in the CSV files that dualwire writes: a spreadsheet must not take it for a formula."""

_NEEDS_GUARD = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def escape(text: str) -> str:
    """Put an apostrophe before text that would start a formula, or that starts with one itself."""
    return "'" + text if text.startswith(_NEEDS_GUARD) or text.lstrip().startswith("=") else text


def unescape(cell: str) -> str:
    """The text that `escape` was given."""
    return cell.removeprefix("'")
