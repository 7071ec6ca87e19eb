"""Slotcall as real processes."""

import os
import subprocess
import sys
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from tests.support.forks import Fork
from tests.support.servers import PATIENCE, free_port, wait_until

_ELSEWHERE = os.environ.get("TEST_SLOTCALL_VENV")
PYTHON = f"{_ELSEWHERE}/bin/python" if _ELSEWHERE else sys.executable
COMMAND = [f"{_ELSEWHERE}/bin/slotcall"] if _ELSEWHERE else [PYTHON, "-m", "slotcall"]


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
        timeout=PATIENCE,
    )


def is_healthy(url):
    with (
        suppress(OSError),
        closing(HTTPConnection(url.removeprefix("http://"), timeout=10)) as server,
    ):
        server.request("GET", "/healthz")
        return server.getresponse().status == 200
    return False


def wait_until_serving(process, url):
    def serves():
        assert process.poll() is None, "it ended before it served"
        return is_healthy(url)

    wait_until(serves, url)


def _start_cold(arguments, environment, stdin, stdout, stderr):
    with stdin.open() as given, stdout.open("a") as printed, stderr.open("a") as errors:
        streams = {"stdin": given, "stdout": printed, "stderr": errors}
        return subprocess.Popen([*COMMAND, *arguments], env=environment, **streams)


class Installation:
    """Its processes start cold, as a user's do, unless it is told to fork them."""

    def __init__(self, folder, *, forked=False, **settings):
        self._start = Fork if forked else _start_cold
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
        self.client = httpx.Client(
            base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=False
        )

    def run(self, *arguments, stdin=""):
        with TemporaryDirectory() as folder:
            given, printed, errors = (Path(folder, name) for name in ("in", "out", "errors"))
            given.write_text(stdin)
            process = self._start(arguments, environment(**self.settings), given, printed, errors)
            assert process.wait(PATIENCE) == 0, printed.read_text() + errors.read_text()
            return printed.read_text()

    def spawn(self, command, *arguments, name=None):
        self.processes[name or command] = self._start(
            [command, *map(str, arguments)],
            environment(**self.settings),
            Path(os.devnull),
            self.log,
            self.log,
        )

    def start(self):
        if "broker_url" in self.settings:
            self.spawn("worker")
        self.start_server()

    def start_server(self, name="serve", *options):
        """Return its address. One under another name gets a port of its own."""
        port = self.port if name == "serve" else free_port()
        self.spawn("serve", "--port", str(port), *options, name=name)
        wait_until_serving(self.processes[name], f"http://127.0.0.1:{port}")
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
