import csv
import io

import pytest

from tests.support.clinic import at
from tests.support.installation import slotcall
from tests.support.sheets import (
    SAMPLES,
    WHO,
    ZOE,
    as_csv,
    counts,
    exported,
    imported,
    try_importing,
)


def lines(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_preview_changes_nothing_and_neither_does_a_second_import_or_an_export(clinic, kind):
    assert counts(imported(clinic, kind, SAMPLES[kind], preview=True)) == (2, 0, 0, 0)
    assert lines(exported(clinic, kind)) == []
    assert counts(imported(clinic, kind, SAMPLES[kind])) == (2, 0, 0, 0)
    stored = exported(clinic, kind)
    assert len(lines(stored)) == 2
    for again in (SAMPLES[kind], stored):
        assert counts(imported(clinic, kind, again)) == (0, 0, 2, 0)
    assert exported(clinic, kind) == stored
    assert clinic.items("/messages") == []


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_template_imports_as_it_is(clinic, box, kind):
    box.now = at(0, 8).replace(year=2030)
    template = clinic.client.get(f"/api/v1/imports/{kind}/template").content
    assert counts(imported(clinic, kind, template)) == (1, 0, 0, 0)


def test_one_bad_row_stops_all_unless_it_is_skipped(clinic):
    rows = [*SAMPLES["waiting-list"], ["9", "Cy", 1, 30, "", "2054-01-01"]]
    refused = imported(clinic, "waiting-list", rows)
    assert refused["bad_rows"] == [{"row": 4, "text": "The date of the referral is in the future."}]
    assert (refused["applied"], clinic.items("/patients")) == (False, [])
    assert imported(clinic, "waiting-list", rows, skip_bad_rows=True)["applied"]
    assert [each["mrn"] for each in clinic.items("/patients")] == ["00417", "00023"]
    assert [each["priority"] for each in clinic.items("/referrals")] == [3, 1]


def test_a_later_list_updates_those_waiting_and_does_not_add_back_those_booked(clinic):
    header, zoe, jose = SAMPLES["waiting-list"]
    imported(clinic, "waiting-list", [header, zoe, jose])
    clinic.open_hours(1, 9, 10)
    clinic.book(1, 1, 9)
    report = imported(clinic, "waiting-list", [header, zoe, [*jose[:2], "urgent", *jose[3:]]])
    assert counts(report) == (0, 1, 1, 0)
    assert "priority 1 to 3" in report["changes"][0]["text"]
    assert len(clinic.items("/referrals")) == 2


def test_a_record_number_that_lost_its_zeros_is_matched_only_if_the_name_agrees(clinic):
    imported(clinic, "patients", [WHO, ZOE])
    imported(clinic, "waiting-list", [WHO, ["417", "O'NEIL, Zoe"]])
    assert len(clinic.items("/patients")) == 1
    wrong = imported(clinic, "waiting-list", [WHO, ["00417", "Ben Okri"]])
    assert "belongs to Zoë O'Neil, not Ben Okri" in wrong["bad_rows"][0]["text"]


def test_appointments_take_slots_and_end_the_wait_and_are_confirmed_only_if_asked(clinic):
    ada = clinic.refer("Ada")
    clinic.open_hours(1, 9, 11)
    rows = [["mrn", "date", "time"], ["MRN-Ada", "4 March 2053", "9.30"]]
    imported(clinic, "appointments", rows, send_messages=True)
    assert clinic.time_of(ada) == at(1, 9.5)
    assert clinic.blocks() == [(at(1, 9), at(1, 9.5)), (at(1, 10), at(1, 11))]
    assert len(clinic.messages_to(ada)) == 1


@pytest.mark.parametrize(
    ("resource", "start", "cause"),
    [
        ("MRI 1", "2053-03-09 02:30", "does not exist in America/Toronto"),
        ("MRI 1", "2053-11-02 01:30", "happens twice in America/Toronto"),
        ("MRI 1", "2053-03-04 09:00", "already taken"),
        ("MRI 1", "2053-03-04 09:15", "already taken"),
        ("MRI 1", "2053-03-05 00:00", "no time, or 00:00"),
        ("MRI 1", "2063-03-05 09:00", "five years"),
        ("MRI 1", "2053-03-05", "no time"),
        ("CT", "2053-03-05 09:00", "no resource CT"),
    ],
)
def test_an_appointment_that_cannot_stand_is_named(clinic, resource, start, cause):
    clinic.booked_patient("Ada", 1, 9)
    report = imported(clinic, "appointments", [[*WHO, "Room", "Start"], [*ZOE, resource, start]])
    assert cause in report["bad_rows"][0]["text"]


@pytest.mark.parametrize("name", ["=1+1", "+SUM(A1)", "-2", "@cmd", "'quoted", '="x"', "a;=b"])
def test_a_name_stays_text_in_a_spreadsheet_and_comes_back_whole(clinic, name):
    clinic.add("/patients", mrn="007", name=name)
    content = exported(clinic, "patients")
    assert not lines(content)[0]["Name"].startswith(("=", "+", "-", "@"))
    assert counts(imported(clinic, "patients", content)) == (0, 0, 1, 0)


def test_a_file_past_the_size_is_refused_at_once(clinic):
    reply = try_importing(clinic, "patients", b"x" * 31_000_000)
    assert (reply.status_code, "30 MB" in reply.text) == (413, True)


def test_a_previewed_file_is_erased_after_a_day(clinic, box, console_as):
    imported(clinic, "patients", SAMPLES["patients"], preview=True)
    console = console_as("scheduler")
    assert "Import it" in console.get("/imports/1").text
    box.now = at(0, 19)
    box.tick("calendar")
    assert "Import it" in console.get("/imports/1").text
    box.now = at(1, 8)
    box.tick("calendar")
    assert "Import it" not in console_as("admin").get("/imports/1").text


@pytest.mark.slow
def test_the_command_line_imports_and_exports(tmp_path):
    (file := tmp_path / "list.csv").write_bytes(as_csv([*SAMPLES["patients"], ["", "Cy"]]))
    refused = slotcall("import", "patients", file, data_dir=tmp_path)
    assert (refused.returncode, "Record number is empty" in refused.stdout) == (2, True)
    done = slotcall("import", "patients", file, "--skip-bad-rows", data_dir=tmp_path)
    assert "Imported: 2 new" in done.stdout
    assert '"00417","Zoë O\'Neil"' in slotcall("export", "patients", data_dir=tmp_path).stdout
