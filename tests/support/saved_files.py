"""Input files as tests write them: by hand, as workbooks, and damaged at random."""

import io
import zipfile

from hypothesis import strategies as st
from openpyxl import Workbook


def save(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook(**sheets):
    """The bytes of an .xlsx file with these rows on each sheet."""
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def repacked(data, part, change):
    """The archive with one part passed through `change`."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return stream.getvalue()


@st.composite
def mutated(draw, original, pieces=()):
    """The bytes after a few cuts, overwrites and insertions, some of them of the given telling pieces."""
    data = bytearray(original)
    fillings = st.binary(max_size=4)
    if pieces:
        fillings |= st.sampled_from([piece.encode() for piece in pieces])
    for _ in range(draw(st.integers(1, 4))):
        start, filling = draw(st.integers(0, len(data))), draw(fillings)
        data[start : start + draw(st.sampled_from([len(filling), 0, 1, 30]))] = filling
    return bytes(data)
