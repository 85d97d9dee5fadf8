"""Hosts on one machine: network namespaces on a bridge, with no way out.

Each lives as long as a process that waits for this one, so nothing stays behind.
"""

import shutil
import subprocess
from contextlib import ExitStack

import pytest

HUB = "10.0.0.1"


class Host:
    def __init__(self, network, launcher, address):
        self.address, self._network = address, network
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        waiting = subprocess.Popen([*launcher, "sh", "-c", "echo; exec cat"], text=True, **pipes)
        network.enter_context(waiting)
        if not waiting.stdout.readline():
            pytest.skip(f"network namespaces cannot be made here: {waiting.stderr.read().strip()}")
        self.pid = waiting.pid
        self.enter = [
            "nsenter",
            f"--target={self.pid}",
            "--user",
            "--net",
            "--preserve-credentials",
        ]

    def ip(self, *commands):
        done = subprocess.run(
            [*self.enter, self._network.ip, "-batch", "-"],
            input="\n".join(commands),
            capture_output=True,
            text=True,
        )
        if done.returncode:
            pytest.skip(f"network namespaces cannot be linked here: {done.stderr.strip()}")

    def start(self, *command, **options):
        process = self._network.enter_context(subprocess.Popen([*self.enter, *command], **options))
        self._network.callback(process.kill)
        return process


class Network(ExitStack):
    def __enter__(self):
        self.ip = shutil.which("ip") or shutil.which("ip", path="/usr/sbin:/sbin")
        if not (self.ip and shutil.which("unshare") and shutil.which("nsenter")):
            pytest.skip("network namespaces need Linux with iproute2 and util-linux")
        return self

    def hub(self):
        hub = Host(self, ["unshare", "--map-root-user", "--net"], HUB)
        hub.ip("link add name hub type bridge", f"address add {HUB}/24 dev hub")
        hub.ip("link set dev hub up", "link set dev lo up")
        return hub

    def node(self, hub, number):
        """Its link is called `linkNUMBER` at the hub."""
        node = Host(self, [*hub.enter, "unshare", "--net"], f"10.0.0.{10 + number}")
        hub.ip(
            f"link add name link{number} type veth peer name eth0 netns {node.pid}",
            f"link set dev link{number} master hub up",
        )
        node.ip(f"address add {node.address}/24 dev eth0")
        node.ip("link set dev eth0 up", "link set dev lo up")
        return node
