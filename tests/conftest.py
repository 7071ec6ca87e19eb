import gc
import os
import shutil
from collections import Counter
from contextlib import ExitStack, closing, nullcontext

import pytest
from anyio.from_thread import start_blocking_portal
from hypothesis import settings as hypothesis_settings
from pwdlib import PasswordHash
from pwdlib.hashers.argon2 import Argon2Hasher

from slotcall import migrations
from slotcall.core.accounts import keys, users
from slotcall.core.accounts.schemas import ApiKeyIn, UserIn
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from slotcall.testing.wires import client_for
from tests.support import servers
from tests.support.box import Box, Reused
from tests.support.clinic import Clinic, broken_rules, ok
from tests.support.everything import use_everything_and_texts
from tests.support.hospital import Hospital
from tests.support.installation import Installation, environment
from tests.support.mail import Mailbox
from tests.support.mllp import Master
from tests.support.pages import PASSWORD, sign_in
from tests.support.theatre import Theatre

hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")
    parser.addoption("--keep-release", action="store_true", help="see test_upgrades.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        cases = item.callspec.params.values() if hasattr(item, "callspec") else ()
        on_postgres = any(isinstance(each, str) and each.startswith("postgresql") for each in cases)
        if on_postgres or {"postgres", "redis", "installation", "browser"} & set(item.fixturenames):
            item.add_marker("servers")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", report.longrepr[2]
    return report


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    for reason, count in reasons.items():
        terminalreporter.write_line(f"{reason} ({count} tests)")


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_outside():
    with pytest.MonkeyPatch.context() as patch:
        for name in os.environ.keys() - environment().keys():
            patch.delenv(name)
        yield


@pytest.fixture(scope="session", autouse=True)
def _less_waiting():
    """Passwords are hashed weakly in this process, and garbage is collected as a server does."""
    users._hasher = PasswordHash([Argon2Hasher(time_cost=1, memory_cost=8, parallelism=1)])
    gc.set_threshold(50_000)
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _one_event_loop():
    """A sandbox starts and ends its threads for each request, which is a quarter of the time."""
    with start_blocking_portal() as portal, pytest.MonkeyPatch.context() as patch:
        patch.setattr("slotcall.testing.wires.start_blocking_portal", lambda: nullcontext(portal))
        yield


@pytest.fixture(scope="session")
def postgres():
    if servers.postgres_tools() is None:
        pytest.skip("PostgreSQL is not installed: initdb was not found")
    with servers.postgres_server() as server:
        yield server


@pytest.fixture
def redis():
    if shutil.which("redis-server") is None:
        pytest.skip("Redis is not installed: redis-server is not on the PATH")
    with servers.Redis() as server:
        yield server


@pytest.fixture
def mailbox():
    with Mailbox() as server:
        yield server


@pytest.fixture(scope="session")
def migrated_postgres(postgres):
    with postgres.database() as url:
        with closing(Service(Settings(database_url=url))) as service:
            migrations.migrate(service)
        yield url


@pytest.fixture(scope="session")
def sqlite_box():
    with Reused(Box) as reused:
        yield reused


@pytest.fixture(scope="session")
def postgresql_box(postgres, migrated_postgres):
    with Reused(lambda: Box(postgres.database(migrated_postgres))) as reused:
        yield reused


@pytest.fixture(params=["sqlite", "postgresql"])
def box(request):
    """An empty sandbox at 8:00 on a Monday. A test that changes its schema must close it."""
    return request.getfixturevalue(f"{request.param}_box").emptied()


@pytest.fixture
def service(box):
    return box.service


@pytest.fixture
def visitor(box):
    return client_for(box.service)


@pytest.fixture
def api_as(box):
    def client_with(role, **more):
        with box.service.writing() as tx:
            key = keys.add(tx, ApiKeyIn(name=f"{role} key", role=role, **more))
        return client_for(box.service, key)

    return client_with


@pytest.fixture
def console_as(box):
    def signed_in(role, **more):
        with box.service.writing() as tx:
            users.add(tx, UserIn(username=role, role=role, password=PASSWORD, **more))
        client = client_for(box.service)
        assert sign_in(client, role).url.path == "/"
        return client

    return signed_in


@pytest.fixture
def console(console_as):
    return console_as("scheduler")


@pytest.fixture
def clinic(box):
    return Clinic(box.client)


@pytest.fixture
def master(box, clinic):
    """The system that `clinic` writes back to. Its test ends by showing that all is sound."""
    with Master() as server:
        box.configure(mllp_send=server.address)
        ok(clinic.patch(f"/departments/{clinic.department}", writes_back=True))
        yield server
        assert not broken_rules(box.service)


@pytest.fixture
def hospital(clinic):
    return Hospital(clinic)


@pytest.fixture
def everything(box, clinic):
    return box.built_once(use_everything_and_texts, clinic, box.service)


@pytest.fixture
def theatre(clinic):
    return Theatre(clinic)


@pytest.fixture(params=["embedded", "postgresql-celery"])
def installation(request, tmp_path, mailbox):
    """Real processes, in each of the two ways to run."""
    with ExitStack() as stack:
        settings = {"smtp_url": mailbox.url, "undo_seconds": "0"}
        forked = request.node.get_closest_marker("cold_start") is None
        if request.param != "embedded":
            like = request.getfixturevalue("migrated_postgres") if forked else "/template1"
            postgres = request.getfixturevalue("postgres")
            settings["database_url"] = stack.enter_context(postgres.database(like))
            settings["broker_url"] = request.getfixturevalue("redis").url
        installed = stack.enter_context(Installation(tmp_path, forked=forked, **settings))
        installed.start()
        yield installed
