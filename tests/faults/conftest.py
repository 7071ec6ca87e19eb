import signal
import subprocess
from contextlib import contextmanager

import psycopg
import pytest

from tests.support.clinic import Clinic
from tests.support.installation import Installation
from tests.support.servers import wait_until


class Production(Installation):
    """Nothing is started. Its test ends by showing that the database is sound."""

    def value(self, query):
        with psycopg.connect(self.settings["database_url"], autocommit=True) as connection:
            return connection.execute(query).fetchone()[0]

    def wait_for(self, query, value):
        wait_until(lambda: self.value(query) == value, f"{query} to be {value}")

    @contextmanager
    def stopping_at(self, event, when="TRUE"):
        """Hold any transaction at this write, with all that it did before still uncommitted."""
        with psycopg.connect(self.settings["database_url"], autocommit=True) as connection:
            connection.execute(
                f"""
                SELECT pg_advisory_lock(1);
                CREATE OR REPLACE FUNCTION wait() RETURNS trigger LANGUAGE plpgsql
                    SET lock_timeout = 0 AS
                    'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NEW; END';
                CREATE OR REPLACE TRIGGER waits AFTER {event}
                    FOR EACH ROW WHEN ({when}) EXECUTE FUNCTION wait();
                """
            )
            yield

    def wait_until_held(self, count=1):
        self.wait_for(
            f"SELECT count(*) >= {count} FROM pg_stat_activity"
            " WHERE datname = current_database() AND wait_event = 'advisory'",
            True,
        )

    def freeze(self, name):
        """Wait until it has stopped: on a busy machine it could commit after the signal."""
        process = self.processes[name]
        process.send_signal(signal.SIGSTOP)
        state = ["ps", "-o", "state=", "-p", str(process.pid)]
        wait_until(lambda: b"T" in subprocess.check_output(state), "the process to stop")

    def require_sound(self, mailbox):
        """What is still true has arrived under its own Message-ID, and `slotcall check` passes."""
        self.wait_for("SELECT count(*) FROM messages WHERE status NOT IN ('sent', 'dropped')", 0)
        ids = "SELECT coalesce(array_agg('<' || uid || '>'), '{}') FROM messages"
        arrived = {each["Message-ID"].strip() for each in mailbox.messages}
        assert set(self.value(f"{ids} WHERE status = 'sent'")) <= arrived <= set(self.value(ids))
        self.run("check")


@pytest.fixture
def production(tmp_path, postgres, migrated_postgres, redis, mailbox):
    servers = {"broker_url": redis.url, "smtp_url": mailbox.url, "round_seconds": 1}
    with (
        postgres.database(migrated_postgres) as url,
        Production(tmp_path, forked=True, database_url=url, **servers) as installed,
    ):
        installed.start_server()
        installed.clinic = Clinic(installed.client)
        yield installed
        installed.require_sound(mailbox)
