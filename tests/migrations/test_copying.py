"""`slotcall copy-to-postgresql`."""

import json
import sqlite3
from contextlib import closing
from urllib.parse import quote, urlsplit

import psycopg
import pytest
from alembic import command
from sqlalchemy import make_url
from sqlalchemy.sql.ddl import sort_tables_and_constraints

from slotcall import migrations
from slotcall.common.errors import Invalid
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from slotcall.features.operations import readiness
from slotcall.migrations import copying, tables
from slotcall.migrations.copying import cells, source, target
from slotcall.testing.demo import hospital
from slotcall.testing.wires import client_for
from tests.migrations.test_upgrades import FOLDER, load
from tests.support.box import START
from tests.support.clinic import Clinic, broken_rules
from tests.support.everything import ZELDA, contents
from tests.support.installation import Installation, slotcall
from tests.support.pages import sign_in, words

on_sqlite = pytest.mark.parametrize("box", ["sqlite"], indirect=True)


@pytest.fixture
def new(postgres):
    with (
        postgres.database() as url,
        closing(Service(Settings(database_url=url), lambda: START)) as service,
    ):
        yield service


@pytest.fixture
def stopped(service, tmp_path):
    """Gives a file that has what the box has now, after any statements."""

    def with_changes(*statements):
        with closing(sqlite3.connect(service.engine.url.database)) as live:
            live.execute("VACUUM INTO ?", [str(file := tmp_path / "slotcall.db")])
        with closing(sqlite3.connect(file)) as stored:
            stored.executescript(";".join(statements))
        return file

    return with_changes


def copy(file, new, **options):
    return copying.copy(file, new, lambda _step: None, **options)


def ask(service, query):
    with service.engine.connect() as connection:
        return connection.exec_driver_sql(query).scalars().all()


def opened(service, link):
    return client_for(service).get(urlsplit(link).path)


def table_names(service):
    return ask(service, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")


def test_the_tables_can_be_filled_parents_first():
    *_, (_, in_a_cycle) = sort_tables_and_constraints(tables.metadata.tables.values())
    assert in_a_cycle == []


@on_sqlite
def test_every_row_arrives_and_links_keys_and_sessions_still_work(
    service, everything, clinic, console, stopped, new
):
    link = clinic.link(1)
    file = stopped()
    before = file.read_bytes()
    copied = copy(file, new)
    rows = contents(service)
    assert all(rows.values())
    assert contents(new) == rows
    assert copied == (sum(map(len, rows.values())), [], [], broken_rules(service))
    assert file.read_bytes() == before
    assert ask(new, "SELECT reltuples FROM pg_class WHERE relname = 'slots'") == [
        len(rows["slots"])
    ]

    staff, system = client_for(new), client_for(new)
    staff.cookies, system.headers = console.cookies, clinic.client.headers
    assert ZELDA["name"] in words(staff.get("/patients?q=quillf"))
    assert opened(new, link).is_success
    Clinic(system, "Another").booked_patient("Ada", 2, 9)


def test_the_demo_hospital_arrives_whole(tmp_path, new):
    with closing(Service(hospital.settings(tmp_path, "http://127.0.0.1:8000"))) as old:
        migrations.migrate(old)
        tour = hospital.seed(old)
        rows, new.clock = contents(old), old.clock
    copy(tmp_path / "slotcall.db", new)
    assert contents(new) == rows
    assert tour.patient in words(opened(new, tour.link))
    assert sign_in(client_for(new), tour.username, tour.password).url.path == "/"


@on_sqlite
def test_the_id_of_a_deleted_row_is_not_used_again(clinic, stopped, new):
    *_, last = (clinic.add_patient(name) for name in ("Ada", "Ben", "Cy"))
    copy(stopped(f"DELETE FROM patients WHERE id = {last}"), new)
    assert ask(new, "SELECT nextval('patients_id_seq')") == [last + 1]
    assert ask(new, "SELECT nextval('surgeons_id_seq')") == [1]


@on_sqlite
def test_json_keeps_its_text_and_a_row_may_refer_to_a_later_one(everything, stopped, new):
    written = ["null", None, '{"b": 1.50, "a": "\\\\u0000 NaN \\ud83d\\ude00\\t"}', "5"]
    changes = [
        f"UPDATE jobs SET result = nullif('{each or ''}', '') WHERE id = {number}"
        for number, each in enumerate(written, 1)
    ]
    later = (
        "CREATE TEMP TABLE later AS SELECT * FROM booking_requests WHERE id = 1",
        "UPDATE later SET id = 99",
        "INSERT INTO booking_requests SELECT * FROM later",
        "UPDATE booking_requests SET replaced_by_id = 99 WHERE id = 1",
    )
    copy(stopped(*changes, *later), new)
    assert ask(new, "SELECT result::text FROM jobs WHERE id <= 4 ORDER BY id") == written
    assert ask(new, "SELECT replaced_by_id FROM booking_requests WHERE id = 1") == [99]


@on_sqlite
def test_what_postgresql_would_refuse_is_named_without_its_value(everything, stopped, new):
    file = stopped(
        "UPDATE patients SET name = 'Zelda' || char(0), born_on = 'Zelda' WHERE id = 1",
        "UPDATE referrals SET minutes = 'Zelda' WHERE id = 1",
        "UPDATE jobs SET arguments = '{Zelda' WHERE id = 1",
        "UPDATE links SET referral_id = 999 WHERE id = 1",
    )
    with pytest.raises(cells.Unstorable) as refused:
        copy(file, new)
    places = ["patients.name", "patients.born_on", "referrals.minutes", "jobs.arguments", "links"]
    assert {each.field for each in refused.value.faults[1:]} == {f"{at}, id 1" for at in places}
    assert "Zelda" not in str(refused.value.faults)
    assert table_names(new) == []


@on_sqlite
def test_characters_are_mended_only_when_asked(everything, stopped, new):
    file = stopped(
        "UPDATE patients SET name = 'A' || char(0) || CAST(x'ff' AS TEXT) WHERE id = 1",
        r"""UPDATE jobs SET result = '{"a": ["\u0000", "\ud800"], "b": NaN}' WHERE id = 1""",
        "CREATE TABLE notes (note)",
    )
    with pytest.raises(cells.Unstorable):
        copy(file, new)
    copied = copy(file, new, mend=True)
    assert sorted(copied.mended) == ["jobs.result, id 1", "patients.name, id 1"]
    assert copied.left_out == ["notes"]
    assert ask(new, "SELECT name FROM patients WHERE id = 1") == ["A\ufffd\ufffd"]
    assert ask(new, "SELECT result FROM jobs WHERE id = 1") == [{"a": ["\ufffd"] * 2, "b": None}]


@on_sqlite
def test_a_row_that_arrives_changed_undoes_the_whole_copy(everything, stopped, new):
    migrations.migrate(new)
    with new.engine.begin() as connection:
        connection.exec_driver_sql(
            "CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN NEW.start = NEW.start + interval '1 microsecond'; RETURN NEW; END $$;"
            "CREATE TRIGGER meddle BEFORE INSERT ON slots FOR EACH ROW EXECUTE FUNCTION meddle()"
        )
    with pytest.raises(target.CopyDiffers, match="slots, id"):
        copy(stopped(), new)
    assert not any(contents(new).values())
    assert ask(new, "SELECT nextval('patients_id_seq')") == [1]


@on_sqlite
def test_a_migrated_target_is_taken_and_one_with_data_is_not(service, clinic, stopped, new):
    migrations.migrate(new)
    for each in (service, new):
        readiness.beat(each)
    copy(file := stopped(), new)
    with pytest.raises(target.NotEmpty, match="already has data"):
        copy(file, new)
    assert contents(new) == contents(service)


@on_sqlite
def test_a_fault_that_the_source_has_is_copied_and_reported(clinic, stopped, new):
    clinic.booked_patient("Ada", 1, 9)
    copied = copy(stopped("UPDATE slots SET appointment_id = NULL"), new)
    assert copied.broken_rules == broken_rules(new) != []


def test_an_older_database_is_upgraded_on_the_way_and_left_as_it_was(tmp_path, new):
    kept = json.loads((FOLDER / "0008.json").read_text())
    with closing(Service(Settings(data_dir=tmp_path))) as old, old.engine.begin() as connection:
        command.upgrade(migrations.alembic_config(connection), "0008")
        load(connection, kept)
    before = (file := tmp_path / "slotcall.db").read_bytes()
    copy(file, new)
    migrations.require_current(new)
    assert len(contents(new)["appointments"]) == len(kept["appointments"])
    assert (file.read_bytes(), list(tmp_path.iterdir())) == (before, [file])


@on_sqlite
def test_nothing_can_write_to_the_source_during_the_copy(stopped, new):
    file = stopped("PRAGMA journal_mode = WAL")

    def try_writing(_step):
        with (
            closing(sqlite3.connect(file, 0)) as other,
            pytest.raises(sqlite3.OperationalError, match="locked"),
        ):
            other.execute("DELETE FROM api_keys")

    assert copying.copy(file, new, try_writing).rows


def test_a_running_server_is_refused_and_a_killed_one_loses_nothing(tmp_path, new):
    with Installation(tmp_path, forked=True) as pilot:
        pilot.start()
        Clinic(pilot.client).add_patient("Ada")
        with pytest.raises(source.StillInUse, match="Stop Slotcall"):
            copy(tmp_path / "slotcall.db", new)
    assert (tmp_path / "slotcall.db-wal").stat().st_size
    copy(tmp_path / "slotcall.db", new)
    assert ask(new, "SELECT name FROM patients") == ["Ada"]


def test_a_file_of_another_program_is_refused(tmp_path, new):
    with closing(sqlite3.connect(file := tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE notes (note)")
    with pytest.raises(Invalid, match="not a Slotcall database"):
        copy(file, new)


@on_sqlite
def test_the_command_needs_only_the_owner_and_never_shows_the_password(
    clinic, stopped, postgres, monkeypatch
):
    password = "se$cret @/#'%41"
    owner, folder = postgres.new_user(password), stopped().parent
    with postgres.database() as as_superuser:
        url = make_url(as_superuser).set(username=owner)
        monkeypatch.setenv("PGPASSWORD", password)
        refused = slotcall("copy-to-postgresql", url, data_dir=folder)
        assert (refused.returncode, "user who owns" in refused.stderr) == (2, True)
        monkeypatch.delenv("PGPASSWORD")
        with psycopg.connect(as_superuser) as connection:
            connection.execute(f"ALTER DATABASE {url.database} OWNER TO {owner}")
        done = slotcall(
            "copy-to-postgresql", url, "--ask-password", stdin=f"{password}\n", data_dir=folder
        )
    assert done.returncode == 0, done.stderr
    assert "departments: 1" in done.stderr
    assert "Set SLOTCALL_DATABASE_URL" in done.stdout
    assert quote(password)[:5] not in done.stdout + done.stderr + refused.stderr


@pytest.mark.parametrize(
    ("url", "file", "cause"),
    [
        ("mysql://u:secret@127.0.0.1/x", __file__, "postgresql://USER@HOST/NAME"),
        ("postgresql://u:a@secret@127.0.0.1/x", __file__, "%40"),
        (None, "missing.db", "There is no database at"),
        (None, "notes.txt", "file is not a database"),
    ],
)
def test_bad_input_is_named(tmp_path, new, url, file, cause):
    (tmp_path / "notes.txt").write_text("Not a database. " * 100)
    url = url or new.settings.database_url
    done = slotcall("copy-to-postgresql", url, "--from", tmp_path / file)
    assert (done.returncode, cause in done.stderr) == (2, True)
    assert "secret" not in done.stderr
