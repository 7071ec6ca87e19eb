"""The commands in the manual bring back every row, and the schema's guards."""

import subprocess
from contextlib import ExitStack, closing

import pytest
from sqlalchemy import delete
from sqlalchemy.exc import IntegrityError

from slotcall import migrations
from slotcall.core.audit import log
from slotcall.core.audit.models import AuditEntry
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from tests.support.everything import contents
from tests.support.installation import slotcall
from tests.support.servers import postgres_tools


@pytest.mark.slow
def test_a_backup_made_while_running_restores_whole(request, service, everything, tmp_path):
    source, file = service.settings.database_url.replace("+psycopg", ""), tmp_path / "backup"
    with ExitStack() as stack:
        if source.startswith("sqlite"):
            assert slotcall("backup", file, database_url=source).returncode == 0
            assert "File exists" in slotcall("backup", file, database_url=source).stderr
            (folder := tmp_path / "new").mkdir()
            file.rename(folder / "slotcall.db")
            settings = Settings(data_dir=folder)
        else:
            target = stack.enter_context(request.getfixturevalue("postgres").database())
            dump = [postgres_tools() / "pg_dump", "--format=custom", "--file", file, source]
            restore = [postgres_tools() / "pg_restore", "--no-owner", "--single-transaction"]
            subprocess.run(dump, check=True)
            subprocess.run([*restore, "--dbname", target, file], check=True)
            settings = Settings(database_url=target)
        restored = stack.enter_context(closing(Service(settings)))
        migrations.require_current(restored)
        assert contents(restored) == contents(service)
        with restored.writing() as tx:
            log.record(tx, "patient.read", 1)  # Ids go on from where they were.
        with pytest.raises(IntegrityError, match="append-only"), restored.writing() as tx:
            tx.db.execute(delete(AuditEntry))
