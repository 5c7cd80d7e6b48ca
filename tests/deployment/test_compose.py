"""docker-compose.yml, the image and `make cluster`, as docs/compose.md describes them."""

import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

import dualwire
from support.answers import PAPER, SINGLE
from support.cases import case_path
from support.checkout import ROOT
from support.images import OWNER, SLOW_RUN, SLOW_RUN_ANSWER, wait_for_rounds
from support.lan_cluster import same_answer
from support.namespaces import Process, call, require

# The limit is for the test alone: the first one also waits for the base image.
pytestmark = pytest.mark.timeout(180, func_only=True)


class Project:
    def __init__(self, checkout, log):
        self.checkout, self.runs, self._log = checkout, checkout.folder / "runs", log
        self.processes = []
        if subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0:
            self.compose = ["docker", "compose"]
        else:
            require("docker-compose")
            self.compose = ["docker-compose"]

    def start(self, *command, **variables):
        environment = self.checkout.environment | variables
        self.processes.append(Process(command, self._log, cwd=self.checkout.folder, env=environment))
        return self.processes[-1]

    def up(self, *options, **variables):
        return self.start(*self.compose, "up", *options, **variables)

    def make_cluster(self, problem, options=""):
        require("make")
        return self.start("make", "cluster", f"PROBLEM={problem}", f"OPTIONS={options}")

    def containers(self):
        """The coordinator last."""
        found = json.loads(call("docker", "inspect", *self.checkout.made("container")))
        return sorted(found, key=lambda container: container["Name"])

    def endings(self):
        """Each container's state, exit code and number of restarts."""
        return [(c["State"]["Status"], c["State"]["ExitCode"], c["RestartCount"]) for c in self.containers()]

    def only_run(self):
        (folder,) = self.runs.iterdir()
        return dualwire.read_run(folder)


@pytest.fixture
def project(checkout, tmp_path):
    made = Project(checkout, tmp_path / "output")
    yield made
    for process in made.processes:
        process.end()
    checkout.remove_containers()
    shutil.rmtree(made.runs, ignore_errors=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def dualwire_process(container):
    """The host's id of the child of the container's init, and its user."""
    init = container["State"]["Pid"]
    pid = int(Path(f"/proc/{init}/task/{init}/children").read_text())
    return pid, int(re.search(r"Uid:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def test_up_solves_the_paper_and_again_with_six_agents(project):
    up = project.up()
    assert up.wait() == 0, up.output
    assert project.endings() == [("exited", 0, 0)] * 6
    assert "converged" in up.output
    first = project.only_run()
    assert [z[0] for z in first.z.values()] == pytest.approx(PAPER[0][1], rel=1e-5)
    assert len({agent["host"] for agent in first.summary["agents"]}) == 5
    before = contents(first.folder)

    coordinator = project.containers()[-1]["Id"]
    secret = call("sh", "-c", f"docker cp {coordinator}:/cluster/key - | tar -xO").split()[1]
    assert len(secret) == 64
    assert secret not in up.output + json.dumps(project.containers()) + str(before)

    again = project.up()
    assert again.wait() == 0, again.output
    assert project.endings() == [("exited", 0, 0)] * 6
    (second,) = set(project.runs.iterdir()) - {first.folder}
    assert same_answer(dualwire.read_run(second), first)

    shutil.copy(case_path("case30"), project.checkout.folder)
    scaled = project.up("--scale", "agent=6", PROBLEM="case30.m")
    assert scaled.wait() == 0, scaled.output
    assert project.endings() == [("exited", 0, 0)] * 7
    (third,) = project.runs.glob("*-case30")
    assert dualwire.read_run(third).cost == pytest.approx(SINGLE["case30"].cost, rel=1e-5)

    assert contents(first.folder) == before
    call("sh", "-c", "cat runs/*/* && rm -r runs", cwd=project.checkout.folder, user=OWNER, group=OWNER)
    assert not project.runs.exists()


def test_the_image_holds_no_key_and_is_not_root(checkout):
    script = (
        "id -u; find / -xdev '(' -name '*.key' -o -path '/cluster/*' -o -name '*.whl' -path '/wheels/*' ')'"
    )
    run = ["docker", "run", "--rm", "--network", "none", "--name", checkout.name]
    assert call(*run, "--entrypoint", "sh", checkout.name, "-c", script, check=False).split() == ["10001"]
    # The parts that no cluster uses must have survived .dockerignore too.
    call(*run, "--entrypoint", "sh", checkout.name, "-c", "dualwire run --out run && dualwire report run")


def test_the_default_base_is_the_official_slim_image(project):
    default = re.search(r"^ARG BASE_IMAGE=(python:3\.\d+-slim)$", (ROOT / "Dockerfile").read_text(), re.M)[1]
    config = project.start(*project.compose, "config", BASE_IMAGE="")
    assert config.wait() == 0
    assert f"BASE_IMAGE: {default}" in config.output


def test_killed_containers_come_back_with_the_same_answer(project):
    up = project.up(OPTIONS=SLOW_RUN)
    wait_for_rounds(project.runs)
    pids, users = zip(*map(dualwire_process, project.containers()), strict=True)
    for pid in (pids[0], pids[-1]):
        os.kill(pid, signal.SIGKILL)
    assert users == (10001,) * 5 + (OWNER,)

    assert up.wait() == 0, up.output
    assert project.endings() == [("exited", 0, restarts) for restarts in (1, 0, 0, 0, 0, 1)]
    assert same_answer(project.only_run(), dualwire.solve(**SLOW_RUN_ANSWER))


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [("--max-rounds 3", 1, "max_rounds"), ("--compressor q9", 2, "q9")],
)
def test_a_bad_ending_neither_loops_nor_hangs(project, options, code, message):
    up = project.up(OPTIONS=options)
    assert up.wait(45) == 0
    assert project.endings() == [("exited", 0, 0)] * 6
    assert re.search(rf"dualwire: .*{message}", up.output)
    assert re.search(rf"coordinator.*ended with exit code {code}", up.output)
    assert "Traceback" not in up.output
    assert len(list(project.runs.glob("*"))) == (code == 1)


def test_make_cluster_counts_the_agents_and_brings_the_files(project, tmp_path):
    files = tmp_path / "my files"
    files.mkdir(mode=0o700)
    shutil.copy(case_path("case30"), files)
    (files / "load.csv").write_text("load\n70\n100\n85\n")
    (files / "links.txt").write_text("".join(f"G{i} G{i + 1}\n" for i in range(1, 6)))
    for path in files.iterdir():
        path.chmod(0o600)
    options = f"--profile '{files}/load.csv' '--topology={files}/links.txt' --seed 3 --out '{files}/run'"
    make = project.make_cluster(files / "case30.m", options)
    assert make.wait() == 0, make.output
    assert "converged" in make.output

    given = {"profile": files / "load.csv", "topology": files / "links.txt", "seed": 3}
    expected = dualwire.solve(files / "case30.m", engine="inprocess", **given)
    assert same_answer(dualwire.read_run(files / "run"), expected)
    assert not any(project.checkout.made(kind) for kind in ("container", "network", "volume"))
    assert not list(project.checkout.folder.glob(".cluster-*"))


def test_make_cluster_brings_a_plugin_and_returns_the_exit_code(project):
    plugin = "--compressor examples.nibble_compressor:Nibbles"
    make = project.make_cluster("examples/generators.csv", f"--demand 520 {plugin} --max-rounds 3")
    assert make.wait() != 0
    assert "Error 1" in make.output
    assert (project.only_run().status, project.only_run().rounds) == ("max_rounds", 3)


def test_make_cluster_refuses_bad_input_before_it_starts_anything(project):
    make = project.make_cluster("examples/generators.csv", "--demand 9000")
    assert make.wait() != 0
    assert "capacity" in make.output
    assert "Error 2" in make.output
    assert "Starting" not in make.output
