"""Slotcall as real processes."""

import os
import subprocess
import sys
from contextlib import closing, suppress
from http.client import HTTPConnection

import httpx

from tests.support.servers import free_port, wait_until

_INSTALLED_ELSEWHERE = os.environ.get("TEST_SLOTCALL_COMMAND")
COMMAND = [_INSTALLED_ELSEWHERE] if _INSTALLED_ELSEWHERE else [sys.executable, "-m", "slotcall"]


def environment(**settings):
    """This process's environment, with no Slotcall settings but these."""
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("SLOTCALL_")
    }
    return inherited | {f"SLOTCALL_{name.upper()}": str(value) for name, value in settings.items()}


def slotcall(*arguments, stdin="", **settings):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(
        command,
        input=stdin,
        env=environment(**settings),
        capture_output=True,
        text=True,
        timeout=60,
    )


def is_healthy(url):
    with (
        suppress(OSError),
        closing(HTTPConnection(url.removeprefix("http://"), timeout=10)) as server,
    ):
        server.request("GET", "/healthz")
        return server.getresponse().status == 200
    return False


class Installation:
    def __init__(self, folder, **settings):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.settings = {
            "data_dir": folder,
            "public_url": self.url,
            "job_lease_seconds": 2,
        } | settings
        self.log = folder / "log"
        self.processes = {}
        self.run("migrate")
        key = self.run("key", "add", "tests", "--role", "admin").strip()
        headers = {"Authorization": f"Bearer {key}"}
        self.client = httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)

    def run(self, *arguments, stdin=""):
        done = slotcall(*arguments, stdin=stdin, **self.settings)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def spawn(self, command, *arguments, name=None):
        with self.log.open("a") as log:
            self.processes[name or command] = subprocess.Popen(
                [*COMMAND, command, *arguments],
                env=environment(**self.settings),
                stdout=log,
                stderr=log,
            )

    def start(self):
        if "broker_url" in self.settings:
            self.spawn("worker")
        self.start_server()

    def start_server(self, name="serve"):
        """Return its address. One under another name gets a port of its own."""
        port = self.port if name == "serve" else free_port()
        self.spawn("serve", "--port", str(port), name=name)
        wait_until(lambda: is_healthy(f"http://127.0.0.1:{port}"), "the server")
        return f"http://127.0.0.1:{port}"

    def kill(self, *commands):
        for command in commands or list(self.processes):
            process = self.processes.pop(command)
            process.kill()
            process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.client.close()
