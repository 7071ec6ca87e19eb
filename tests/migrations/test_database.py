"""What the database itself guarantees, whatever the code above it does."""

from contextlib import ExitStack, closing
from datetime import timedelta

import pytest
from alembic import command
from sqlalchemy import delete, insert, text, update
from sqlalchemy.exc import IntegrityError

from slotcall import migrations
from slotcall.core.audit.models import AuditEntry
from slotcall.core.booking.models import Slot
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from tests.support.clinic import at

SPAN = "'2053-03-04 09:00:00.000000', '2053-03-04 09:30:00.000000'"
EARLY_ROWS = f"""
departments (id, name, timezone, slot_minutes) VALUES (1, 'Imaging', 'UTC', 30)
resources (id, department_id, name) VALUES (1, 1, 'MRI')
patients (id, mrn, name, mrn_key, name_key) VALUES (1, '1', 'Ada', '1', 'ada')
referrals VALUES (1, 1, 1, 1, 30, NULL, '2053-03-01', 'booked')
appointments VALUES (1, 1, 1, {SPAN}, 'booked', 'uid', 0)
slots VALUES (1, 1, {SPAN}, 1)
"""


def run(service, statement):
    with service.writing() as tx:
        tx.db.execute(statement)


def test_the_migrations_match_the_models(service):
    with service.engine.begin() as connection:
        command.check(migrations.alembic_config(connection))  # Raises on any difference.


@pytest.mark.parametrize(("first", "last"), [(9.25, 9.75), (8.75, 9.25), (8, 11), (9.1, 9.2)])
def test_slots_of_one_resource_cannot_overlap(service, clinic, first, last):
    clinic.open_hours(1, 9, 9.5)
    clinic.open_hours(1, 14, 14.5)
    span = {"start": at(1, first), "end": at(1, last)}
    with pytest.raises(IntegrityError, match="overlap"):
        run(service, insert(Slot).values(resource_id=clinic.scanner, **span))
    with pytest.raises(IntegrityError, match="overlap"):
        run(service, update(Slot).where(Slot.start == at(1, 14)).values(span))
    run(service, insert(Slot).values(resource_id=clinic.add_resource("MRI 2"), **span))


def test_a_referral_cannot_have_two_appointments(service, clinic):
    ada = clinic.booked_patient("Ada", 1, 9)
    place = {"resource_id": clinic.scanner, "start": at(2, 9), "end": at(2, 10)}
    with pytest.raises(IntegrityError):
        run(service, insert(Appointment).values(referral_id=ada, uid="second", **place))


@pytest.mark.parametrize("statement", [delete(AuditEntry), update(AuditEntry).values(actor="x")])
def test_the_audit_log_is_append_only(service, clinic, statement):
    with pytest.raises(IntegrityError, match="append-only"):
        run(service, statement)


@pytest.mark.parametrize(
    ("revision", "advice"), [("0001", "slotcall migrate"), ("9999", "Upgrade Slotcall")]
)
def test_a_database_of_another_revision_is_refused_with_the_fix(service, revision, advice):
    run(service, text(f"UPDATE alembic_version SET version_num = '{revision}'"))
    with pytest.raises(migrations.WrongRevision, match=advice):
        migrations.require_current(service)


def test_an_empty_postgresql_database_is_left_for_migrate(postgres):
    with postgres.database() as url, closing(Service(Settings(database_url=url))) as service:
        with pytest.raises(migrations.WrongRevision, match="slotcall migrate"):
            migrations.require_current(service)
        migrations.migrate(service)
        migrations.migrate(service)
        migrations.require_current(service)


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_an_upgrade_keeps_the_calendar_and_its_guards(request, tmp_path, kind):
    with ExitStack() as stack:
        url = f"sqlite:///{tmp_path}/old.db"
        if kind == "postgresql":
            url = stack.enter_context(request.getfixturevalue("postgres").database())
        service = stack.enter_context(closing(Service(Settings(database_url=url))))
        with service.engine.begin() as connection:
            command.upgrade(migrations.alembic_config(connection), "0002")
            for statement in EARLY_ROWS.strip().splitlines():
                connection.exec_driver_sql(f"INSERT INTO {statement}")
        migrations.migrate(service)
        with service.reading() as tx:
            kept = tx.get(Appointment, 1)
            assert (kept.referral.patient.name, kept.moves_by_calls) == ("Ada", 0)
            assert tx.get(Slot, 1).appointment_id == kept.id
        with pytest.raises(IntegrityError, match="overlap"):
            run(
                service,
                insert(Slot).values(
                    id=2, resource_id=1, start=kept.start + timedelta(minutes=1), end=kept.end
                ),
            )
