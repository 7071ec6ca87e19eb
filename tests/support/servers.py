"""Throwaway PostgreSQL and Redis servers on loopback. Nothing already running is touched."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import psycopg
from psycopg import sql

PATIENCE = 180
"""Seconds. It only ends a test that hangs: a busy machine may first have to compile everything."""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(probe, what):
    """Return the probe's first true result."""
    deadline, pause = time.monotonic() + PATIENCE, 0.02
    while time.monotonic() < deadline:
        if found := probe():
            return found
        time.sleep(pause)
        pause = min(1.2 * pause, 0.2)
    raise AssertionError(f"gave up waiting for {what}")


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


def postgres_tools():
    """The folder with initdb, which Debian keeps off the PATH."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = debian[-1] if debian else shutil.which("initdb")
    return Path(initdb).resolve().parent if initdb else None


class Postgres:
    def __init__(self, port, restart):
        self.restart = restart
        self._server = f"postgresql://postgres@127.0.0.1:{port}"
        self._numbers = count()

    @contextmanager
    def database(self, copy_of="/template1", options=""):
        name = f"slotcall_{next(self._numbers)}"
        self._run(f"CREATE DATABASE {name} TEMPLATE {copy_of.rpartition('/')[2]} {options}")
        try:
            yield f"{self._server}/{name}"
        finally:
            self._run(f"DROP DATABASE {name} WITH (FORCE)")

    def encoded_in(self, encoding):
        return self.database("/template0", f"ENCODING '{encoding}' LOCALE 'C'")

    def new_user(self, password):
        """Its name. It has no special rights, and must give its password."""
        name = f"user_{next(self._numbers)}"
        self._run(f"CREATE USER {name} PASSWORD {sql.quote(password)}")
        return name

    def _run(self, statement):
        with psycopg.connect(f"{self._server}/postgres", autocommit=True) as connection:
            connection.execute(statement)


@contextmanager
def postgres_server(*, durable=False):
    tools, port = postgres_tools(), free_port()
    # PostgreSQL refuses to run as root.
    owner = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="slotcall-postgres-") as folder:
        if owner:
            shutil.chown(folder, owner)

        def run(tool, *arguments):
            command = [tools / tool, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, user=owner, cwd=folder, stdout=subprocess.DEVNULL)

        locale = "en_US.UTF-8" if sys.platform == "darwin" else "C.UTF-8"
        run("initdb", "-U", "postgres", "-A", "trust", f"--locale={locale}", "--no-sync")
        rules = Path(folder, "data", "pg_hba.conf")
        rules.write_text("host all postgres all trust\nhost all all all scram-sha-256\n")
        # A zone other than UTC shows up any code that relies on the server's.
        options = f"-p {port} -h 127.0.0.1 -k {folder} -c timezone=Asia/Kolkata"
        starting = "-l", f"{folder}/log", "-o", options + ("" if durable else " -F")
        run("pg_ctl", "start", *starting)
        try:
            yield Postgres(port, lambda: run("pg_ctl", "restart", "-m", "immediate", *starting))
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


class Redis:
    def __init__(self, certificate=None):
        """With the file of a certificate and its key, it speaks TLS."""
        self._port = free_port()
        self.url = f"redis{'s' * bool(certificate)}://127.0.0.1:{self._port}/0"
        self._listening = ["--port", str(self._port)]
        if certificate:
            self._listening = ["--port", "0", "--tls-port", str(self._port)]
            self._listening += ["--tls-cert-file", certificate, "--tls-key-file", certificate]
            self._listening += ["--tls-auth-clients", "no"]

    def start(self):
        command = ["redis-server", "--bind", "127.0.0.1", *self._listening, "--save", ""]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        wait_until(lambda: is_listening(self._port), "Redis")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
