"""The README and docs/, followed as a new user would."""

import re
import shlex
import sys

import pytest

import dualwire
from support.checkout import ROOT, copy_checkout

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


README_COMMANDS = [
    shlex.split(line, comments=True) for block in blocks(PAGES[0], "sh") for line in block.splitlines()
]


@pytest.mark.timeout(660)
def test_make_demo_sets_up_a_clean_copy_and_solves(shell):
    assert ["make", "demo"] in README_COMMANDS
    copy_checkout(shell.folder)
    command = shell.start("demo", f"PYTHON={sys.executable}", program=["make"])
    assert command.process.wait(600) == 0, command.err
    (folder,) = (shell.folder / "runs").iterdir()
    assert dualwire.read_run(folder).summary["cost_error"] < 1e-5
    assert "converged" in command.out


def test_the_readmes_dualwire_commands(shell):
    (shell.folder / "examples").symlink_to(ROOT / "examples")
    commands = [words[1:] for words in README_COMMANDS if words[0] == "dualwire"]
    assert commands.pop() == ["paper", "--out", "figures"]  # tests/api/test_paper.py runs this one
    for arguments in commands:
        shell.run(*arguments)
    assert "lignite" in (shell.folder / "first" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "code", [pytest.param(code, id=page.name) for page in PAGES for code in blocks(page, "python")]
)
def test_python_examples_run_as_scripts(shell, code):
    (shell.folder / "example.py").write_text(code, encoding="utf-8")
    assert shell.run("example.py", program=[sys.executable]).err == ""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (path or page.name)
        assert target.is_file(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


@pytest.mark.parametrize("name", ["run", "agent"])
def test_every_option_is_in_the_manual(shell, name):
    options = set(re.findall(r"^ +(?:--\w+ / )?(--[a-z-]+)", shell.run(name, "--help").out, re.M))
    manual = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert len(options) > 8
    assert {option for option in options if f"`{option}`" not in manual} == set()
