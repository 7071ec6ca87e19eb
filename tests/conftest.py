import os
import shutil
from collections import Counter
from contextlib import ExitStack, closing

import pytest
from fastapi.testclient import TestClient
from hypothesis import settings as hypothesis_settings

from slotcall import migrations
from slotcall.app.main import create_app
from slotcall.core.accounts import keys, users
from slotcall.core.accounts.schemas import ApiKeyIn, UserIn
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from slotcall.workers import tasks
from tests.support import servers
from tests.support.clinic import Clinic, at
from tests.support.everything import use_everything
from tests.support.hospital import Hospital
from tests.support.installation import Installation, environment
from tests.support.mail import Mailbox
from tests.support.pages import PASSWORD, sign_in
from tests.support.theatre import Theatre

hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")
    parser.addoption("--keep-release", action="store_true", help="see test_upgrades.py")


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
def migrated_sqlite(tmp_path_factory):
    folder = tmp_path_factory.mktemp("migrated")
    with closing(Service(Settings(data_dir=folder))) as service:
        migrations.migrate(service)
    return folder / "slotcall.db"


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        shutil.copy(request.getfixturevalue("migrated_sqlite"), tmp_path)
        yield f"sqlite:///{tmp_path}/slotcall.db"
    else:
        template = request.getfixturevalue("migrated_postgres")
        with request.getfixturevalue("postgres").database(template) as url:
            yield url


class Clock:
    now = at(0, 8)

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def service(database_url, clock):
    """A service on a clock that stands still. A job runs as soon as it is committed."""
    with closing(Service(Settings(database_url=database_url), clock)) as service:
        migrations.require_current(service)
        service.wake = lambda wakeup: tasks.run(service, wakeup.job_id)
        yield service


@pytest.fixture(scope="session")
def app():
    """Built once, as that takes longer than most tests."""
    return create_app(None)


@pytest.fixture
def visitor(app, service):
    app.state.service = service
    with TestClient(app) as client:
        yield client


@pytest.fixture
def api_as(service, visitor):
    def client_with(role):
        with service.writing() as tx:
            key = keys.add(tx, ApiKeyIn(name=f"{role} key", role=role))
        return TestClient(visitor.app, headers={"Authorization": f"Bearer {key}"})

    return client_with


@pytest.fixture
def console_as(service, visitor):
    def signed_in(role, **more):
        with service.writing() as tx:
            users.add(tx, UserIn(username=role, role=role, password=PASSWORD, **more))
        client = TestClient(visitor.app)
        assert sign_in(client, role).url.path == "/"
        return client

    return signed_in


@pytest.fixture
def clinic(api_as):
    return Clinic(api_as("admin"))


@pytest.fixture
def hospital(clinic):
    return Hospital(clinic)


@pytest.fixture
def everything(clinic):
    return use_everything(clinic)


@pytest.fixture
def theatre(clinic):
    return Theatre(clinic)


@pytest.fixture(params=["embedded", "postgresql-celery"])
def installation(request, tmp_path, mailbox):
    """Real processes, in each of the two ways to run."""
    with ExitStack() as stack:
        settings = {"smtp_url": mailbox.url}
        if request.param != "embedded":
            postgres = request.getfixturevalue("postgres")
            settings["database_url"] = stack.enter_context(postgres.database())
            settings["broker_url"] = request.getfixturevalue("redis").url
        installed = stack.enter_context(Installation(tmp_path, **settings))
        installed.start()
        yield installed
