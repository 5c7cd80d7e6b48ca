import pytest

from dualwire.cli.report import command
from dualwire.common.errors import InputError
from support.run_folders import make_run


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return [make_run(tmp_path / name, status="failed", rounds=0) for name in ("a", "b")]


def test_one_run_gets_its_page_in_its_folder_and_a_second_time_says_so(runs, capsys):
    page = runs[0] / "report.html"
    command(runs[:1])
    command(runs[:1])
    assert capsys.readouterr().out == f"Wrote {page}\nReplaced {page}\n"
    assert "The run of 5 agents" in page.read_text(encoding="utf-8")


def test_several_runs_are_compared_here_or_at_out(runs, tmp_path):
    command(runs)
    command(runs, out=tmp_path / "new" / "both.html")
    page = (tmp_path / "comparison.html").read_bytes()
    assert b"2 runs of made-up" in page
    assert (tmp_path / "new" / "both.html").read_bytes() == page


def test_a_file_that_is_not_a_report_is_not_overwritten(runs):
    before = (runs[0] / "summary.json").read_bytes()
    with pytest.raises(InputError, match="is not a dualwire report"):
        command(runs, out=runs[0] / "summary.json")
    assert (runs[0] / "summary.json").read_bytes() == before


def test_a_place_that_cannot_be_written_is_bad_input(runs):
    with pytest.raises(InputError, match=r"Cannot write .* --out"):
        command(runs, out=runs[0] / "summary.json" / "page.html")
