import socket
import subprocess
import sys

import pytest

from tests.support.installation import slotcall
from tests.support.pages import PASSWORD
from tests.support.servers import free_port

pytestmark = pytest.mark.slow


def test_key_add_prints_the_key_alone_on_a_first_run(tmp_path):
    done = slotcall("key", "add", "EHR", "--role", "read-only", data_dir=tmp_path / "new")
    [key] = done.stdout.splitlines()
    assert key.startswith("slotcall_")


def test_accounts_are_added_once_and_their_password_can_be_reset(tmp_path):
    def user(*arguments, password=PASSWORD):
        return slotcall("user", *arguments, stdin=f"{password}\n", data_dir=tmp_path)

    assert "at least 12" in user("add", "ada", password="short").stderr
    assert user("add", "ada", "--role", "scheduler").stdout == "Added ada as scheduler.\n"
    assert "already an account named ada" in user("add", "Ada").stderr
    assert user("password", "ada").returncode == 0
    assert "no account named ben" in user("password", "ben").stderr


@pytest.mark.parametrize(
    ("command", "settings", "cause"),
    [
        ("migrate", {"database_url": "mysql://x"}, "SLOTCALL_DATABASE_URL: Start with"),
        ("migrate", {"database_url": "postgresql://h:port/x"}, "not a valid address"),
        (
            "migrate",
            {"database_url": f"postgresql://u:secret@127.0.0.1:{free_port()}/x"},
            "Cannot use",
        ),
        ("migrate", {"data_dir": __file__}, "Cannot use the data folder"),
        ("serve", {"smtp_url": "smtp://u:secret@127.0.0.1"}, "never sent unencrypted"),
        ("serve", {"public_url": "example.org"}, "SLOTCALL_PUBLIC_URL"),
        ("worker", {}, "Set SLOTCALL_BROKER_URL"),
    ],
)
def test_a_bad_setting_is_named_without_its_password(tmp_path, command, settings, cause):
    done = slotcall(command, **{"data_dir": tmp_path} | settings)
    assert done.returncode == 2
    assert cause in done.stderr
    assert "secret" not in done.stderr
    assert "Traceback" not in done.stderr


def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = slotcall("demo", "--port", taken.getsockname()[1])
    assert (done.returncode, "already in use" in done.stderr) == (2, True)


def test_the_server_and_the_cli_load_no_solver():
    loaded = "import sys, slotcall.cli, slotcall.app.main; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", loaded], text=True).split()
    assert "fastapi" in modules
    assert not {"numpy", "scipy", "highspy", "celery"} & set(modules)


@pytest.mark.parametrize(("command", "encoding"), [("migrate", "SQL_ASCII"), ("check", "LATIN1")])
def test_a_database_that_is_not_utf8_is_refused_with_the_fix(postgres, command, encoding):
    with postgres.encoded_in(encoding) as url:
        done = slotcall(command, database_url=url)
    assert done.returncode == 2
    assert f"encoded in {encoding}" in done.stderr
    assert "createdb --encoding=UTF8" in done.stderr
