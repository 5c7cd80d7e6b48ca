"""Machines on a LAN, as network namespaces. The switch has a namespace too, so the host sees no packet."""

import contextlib
import os
import secrets
import shutil
import signal
import subprocess
from dataclasses import dataclass

import pytest

from support.commands import wait_until


def require(*tools, root=False):
    if root and os.geteuid() != 0:
        pytest.skip("needs root")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"needs {', '.join(missing)}")


def call(*command, timeout=120, check=True, **options):
    """The standard output of a command that must succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0 or not check, f"{command}: exit {done.returncode}\n{done.stdout}{done.stderr}"
    return done.stdout


class Process:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, command, log, **options):
        self._log = log
        with log.open("w") as file:
            self._process = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                **options,
            )
        self.pid = self._process.pid

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait_for(self, text, seconds=60):
        wait_until(lambda: text in self.output or self._process.poll() is not None, repr(text), seconds)
        assert text in self.output

    def wait(self, seconds=100):
        try:
            return self._process.wait(seconds)
        except subprocess.TimeoutExpired:
            pytest.fail(f"{self._process.args} still runs after {seconds} s:\n{self.output}")

    def end(self, seconds=20):
        """SIGTERM, and SIGKILL if that is not enough."""
        for number in (signal.SIGTERM, signal.SIGKILL):
            if self._process.poll() is None:
                os.killpg(self.pid, number)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(seconds)


@dataclass
class Host:
    lan: "Lan"
    namespace: str
    address: str | None = None

    def call(self, *command, **options):
        return call("ip", "netns", "exec", self.namespace, *command, **options)

    def ip(self, *commands):
        call("ip", "-n", self.namespace, "-batch", "-", input="\n".join(commands) + "\n")

    def nft(self, rules):
        self.call("nft", "-f", "-", input=rules)

    def start(self, *command, **options):
        """The command has mounts of its own. `ip netns exec` would do that too, but it hides the cgroups."""
        enter = ["nsenter", f"--net=/run/netns/{self.namespace}", "unshare", "--mount"]
        log = self.lan.folder / f"process-{len(self.lan.processes)}.log"
        self.lan.processes.append(Process([*enter, *command], log, **{"cwd": self.lan.folder} | options))
        return self.lan.processes[-1]

    def pids(self):
        return [int(pid) for pid in call("ip", "netns", "pids", self.namespace).split()]


class Lan:
    def __init__(self, folder):
        require("ip", root=True)
        if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
            pytest.skip("needs the right to make network namespaces")
        self.folder, self.hosts, self.processes = folder, [], []
        self._name = f"dualwire-{secrets.token_hex(4)}"
        self.switch = self.lone_host()
        self.switch.ip("link add lan type bridge", "link set lan up")

    def lone_host(self):
        host = Host(self, f"{self._name}-{len(self.hosts)}")
        call("ip", "netns", "add", host.namespace)
        self.hosts.append(host)
        host.ip("link set lo up")
        return host

    def host(self):
        """A new machine on the switch. It has no route to anywhere else."""
        host, number = self.lone_host(), len(self.hosts)
        self.connect(host, f"10.76.0.{number}", self.switch, f"port{number}")
        self.switch.ip(f"link set port{number} master lan")
        return host

    def connect(self, host, address, other, port):
        host.address = address
        other.ip(f"link add {port} type veth peer name eth0 netns {host.namespace}", f"link set {port} up")
        # One segment to a packet, as on a real wire.
        host.ip("link set eth0 gso_max_segs 1 up", f"address add {address}/24 dev eth0")

    def close(self):
        for process in reversed(self.processes):
            process.end()
        for host in self.hosts:
            for pid in host.pids():
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            call("ip", "netns", "delete", host.namespace)
