import codecs
import gzip
import os

import pytest

from dualwire.common.errors import InputError
from dualwire.common.files import listed, read_bytes, read_text, shown
from support.saved_files import save

TEXT = "name;preis\nMühle;12 €\n"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        *(TEXT.encode(name) for name in ("utf-16-le", "utf-16-be")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        *(TEXT.replace("\n", ending).encode() for ending in ("\r\n", "\r", "\r\r\n")),
        TEXT.encode() + b"\x1a",
        TEXT.encode().replace("€".encode(), b"\x80"),
    ],
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, data):
    assert read_text(save(tmp_path, data)) == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (codecs.BOM_UTF8 + b"a\nb\xff", "line 2: the file begins as UTF-8"),
        (TEXT.encode("utf-16")[:-1], "begins as UTF-16"),
        (b"some text\nand a \0 in the middle of more text", "line 2: a NUL byte"),
        (gzip.compress(b"1,2"), "Unpack it"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read_text(save(tmp_path, data))


def test_only_regular_files_within_the_limit_are_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    path = save(tmp_path, "12345")
    assert read_bytes(path, 5) == b"12345"
    for bad, message in [
        (path, "too large"),
        (tmp_path, "is a folder"),
        (tmp_path / "pipe", "is a pipe"),
        (tmp_path / "absent", "no such file"),
        (path / "below", "cannot be read"),
        (tmp_path / "a\0b", "cannot be read"),
    ]:
        with pytest.raises(InputError, match=message):
            read_bytes(bad, 4)


def test_quoted_text_is_short_and_cannot_steer_a_terminal():
    assert shown("\x1b[2Jx") == "' [2Jx'"
    assert len(shown("x" * 1000)) == 60
    assert listed(map(str, range(12))).endswith("'9' and 2 more")
