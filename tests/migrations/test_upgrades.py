"""`releases` holds a small database from each release, as rows that load into either database.

To add one: `pytest tests/migrations --keep-release`. Never change or remove one.
"""

import json
from contextlib import ExitStack, closing
from datetime import UTC, date, datetime, time
from pathlib import Path

import pytest
from alembic import command
from sqlalchemy import MetaData, select, text

from slotcall import migrations
from slotcall.core.patients import search
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from slotcall.features.exchange import mirror
from slotcall.features.operations import invariants
from slotcall.testing.wires import client_for
from tests.support.box import START
from tests.support.clinic import at, broken_rules
from tests.support.everything import ZELDA
from tests.support.pages import sign_in
from tests.support.routes import CONSOLE

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parent / "releases"


def stored_tables(connection):
    """As the database has them, not as today's models do."""
    found = MetaData()
    found.reflect(connection, only=lambda name, _: name != "alembic_version")
    return found.sorted_tables


def as_json(value):
    if isinstance(value, datetime):
        value = value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    if isinstance(value, bytes):
        return value.hex()
    return value.isoformat() if isinstance(value, date | time) else value


def from_json(column, value):
    kind = column.type.python_type
    if kind in (datetime, date, time):
        return kind.fromisoformat(value)
    return bytes.fromhex(value) if kind is bytes else value


def rows_in(service):
    with service.engine.begin() as connection:
        return {
            table.name: [
                {name: as_json(value) for name, value in row._asdict().items()}
                for row in connection.execute(select(table).order_by(table.c.id))
            ]
            for table in stored_tables(connection)
        }


def load(connection, kept):
    for table in stored_tables(connection):
        for row in kept[table.name]:
            given = {name: value for name, value in row.items() if value is not None}
            values = {name: from_json(table.c[name], value) for name, value in given.items()}
            connection.execute(table.insert().values(values))
        if connection.dialect.name == "postgresql":
            sequence = f"pg_get_serial_sequence('{table.name}', 'id')"
            connection.execute(text(f"SELECT setval({sequence}, max(id)) FROM {table.name}"))


@pytest.mark.parametrize("box", ["sqlite"], indirect=True)
def test_the_sample_hospital_fills_every_table(request, service, everything, console_as):
    console_as("admin")
    rows = rows_in(service)
    assert [name for name in rows if not rows[name]] == []
    if request.config.getoption("--keep-release"):
        tables = (
            f'"{name}": [\n' + ",\n".join(map(json.dumps, rows[name])) + "\n]" for name in rows
        )
        with (FOLDER / f"{migrations.REVISIONS[-1]}.json").open("x") as file:
            file.write("{\n" + ",\n".join(tables) + "\n}\n")


@pytest.fixture(params=["sqlite", "postgresql"])
def upgraded(request, tmp_path):
    """Load a release's rows into a database of its time, and migrate that."""
    with ExitStack() as stack:
        url = f"sqlite:///{tmp_path}/old.db"
        if request.param == "postgresql":
            url = stack.enter_context(request.getfixturevalue("postgres").database())
        service = stack.enter_context(closing(Service(Settings(database_url=url), lambda: START)))

        def upgrade(revision, kept):
            with service.engine.begin() as connection:
                command.upgrade(migrations.alembic_config(connection), revision)
                load(connection, kept)
            migrations.migrate(service)
            return service

        yield upgrade


@pytest.mark.parametrize("release", sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def test_a_released_database_opens_whole(upgraded, release):
    kept = json.loads(release.read_text())
    service = upgraded(release.stem, kept)
    now = rows_in(service)
    for name, rows in kept.items():
        assert [{column: row[column] for column in rows[0]} for row in now[name]] == rows
    with service.reading() as tx:
        assert [rule for rule, ids in invariants.check(tx) if ids] == []
    console = client_for(service)
    assert sign_in(console, "admin").url.path == "/"
    pages = [console.get(path) for method, path in CONSOLE if method == "GET"]
    assert sum(ZELDA["name"] in page.text for page in pages) > 15


def test_a_surgery_and_a_clinic_visit_from_before_an_upgrade_hold_their_patients_time(upgraded):
    rows = rows_in(upgraded("0008", json.loads((FOLDER / "0008.json").read_text())))
    (held, visit), [listed] = rows["engagements"], rows["clinic_visits"]
    assert (visit["start"], visit["is_surgery"]) == (listed["arrives_at"], False)
    assert (held["patient_id"], held["is_timed"]) == (1, True)
    assert held["start"] < at(0, 8).isoformat() < at(0, 10).isoformat() < held["end"]


def test_an_upgrade_takes_wrongly_offered_time_off_offer_and_cancels_nothing(upgraded):
    kept = json.loads((FOLDER / "0008.json").read_text())
    [hours], [booked] = kept["weekly_hours"], kept["appointments"]
    hours["periods"][0] |= {"start": "10:30:00"}
    for slot in kept["slots"]:
        slot["generated"] = slot["resource_id"] == hours["resource_id"]
    left = {"start": at(3, 9).isoformat(), "end": at(3, 9.5).isoformat()}
    kept["appointments"].append(booked | left | {"id": 2, "uid": "2", "status": "cancelled"})
    kept["referrals"][2]["priority"] = 9

    service = upgraded("0008", kept)
    now = rows_in(service)
    offered = [s["start"] for s in now["slots"] if s["resource_id"] == 1 and not s["extra"]]
    assert sorted(offered) == [at(1, hour).isoformat() for hour in (10.5, 11, 11.5)]
    assert [(each["status"], each["conflicts"]) for each in now["appointments"]] == [
        ("booked", ["out_of_hours"]),
        ("cancelled", None),
    ]
    assert now["referrals"][0]["given_up"] == [left]
    assert [len(each["priority_names"]) for each in now["departments"]] == [3, 0, 3]
    assert broken_rules(service) == []


def test_an_upgrade_finds_patients_by_number_and_keeps_what_is_still_to_copy(upgraded):
    kept = json.loads((FOLDER / "0008.json").read_text())
    with upgraded("0008", kept).reading() as tx:
        assert search.named(tx, ZELDA["mrn"].replace("-", " ")).name == ZELDA["name"]
        assert [each.name for each in search.find(tx, "quillf 27/3/54").patients] == [ZELDA["name"]]
        assert mirror.is_behind(tx, tx.get(Appointment, 1), 1, at(9, 9))
