import html
import re
import sqlite3
from contextlib import closing

import pytest

from slotcall.features.overview.to_do import SHOWN_OF_A_KIND
from slotcall.features.sending import replies
from tests.support.clinic import Clinic, at, date_of, ok
from tests.support.hospital import group, set_groups
from tests.support.installation import slotcall
from tests.support.pages import press, words
from tests.support.sheets import imported
from tests.support.write_back import settle

BAD = [["mrn", "name"], ["1", "Ada"], ["2", "x" * 300]]


def listed(console, url="/"):
    """Each item's label, and its patient if it has one."""
    rows = re.findall(r'<span class="kind">(.*?)</li>', console.get(url).text, re.DOTALL)
    parts = (re.findall(r'(?:^<span.*?>|patients/\d+"><b>)(.*?)<', row) for row in rows)
    return list(map(" ".join, parts))


def test_the_most_urgent_is_first(clinic, console):
    clinic.refer("Later", due_on=date_of(30))
    clinic.refer("Held", due_on=date_of(1), on_hold=True)
    clinic.refer("Soon", due_on=date_of(6))
    clinic.refer("Late", referred_on=date_of(-60), due_on=date_of(-30))
    clinic.cancel(clinic.booked_patient("Moved", 9, 9), reason="hospital")
    clinic.open_hours(1, 9, 10)
    clinic.book(clinic.refer(clinic.add_patient("Untold", email=None)), 1, 9)
    assert listed(console) == ["Tell Untold", "Displaced Moved", "Overdue Late", "Due soon Soon"]


def test_a_groups_window_counts_as_a_deadline(clinic, console):
    for day in range(5):
        clinic.open_hours(day, 9, 10)
    set_groups(clinic, group("Urgent", 0, 3, from_priority=3), group("Routine", 0, 20))
    clinic.refer("Urgent", 3), clinic.refer("New"), clinic.refer("Old", referred_on=date_of(-25))
    assert listed(console) == ["Due soon Urgent", "Due soon Old"]


def test_what_is_not_shown_is_counted(clinic, console):
    for number in range(SHOWN_OF_A_KIND + 3):
        clinic.refer(f"P{number}", due_on=date_of(2))
    assert "3 more due soon" in words(console.get("/"))
    assert "11 referrals found" in words(console.get("/waiting-list?due=soon"))


def test_a_list_keeps_to_a_department_and_a_role(clinic, console, console_as):
    other = Clinic(clinic.client, "Lab")
    clinic.refer("Ada", due_on=date_of(1)), other.refer("Ben", due_on=date_of(1))
    assert listed(console, "/?department=2") == ["Due soon Ben"]
    limited = console_as("read-only", department_ids=[1])
    assert (listed(limited), listed(console_as("theatre"))) == (["Due soon Ada"], [])
    assert limited.get("/?department=2").status_code == 404


def test_a_file_that_left_something_out_stays_until_it_is_dealt_with(clinic, console):
    imported(clinic, "patients", BAD, preview=True)
    assert listed(console) == []
    imported(clinic, "patients", BAD)
    assert re.search("Nothing was imported.*Row 3", words(console.get("/")))
    imported(clinic, "patients", BAD, skip_bad_rows=True)
    assert (listed(console), "skipped: 1" in words(console.get("/"))) == (["Not applied"], True)
    press(console, console.get("/"), "Done")
    assert listed(console) == []


def test_a_file_that_cannot_be_read_is_listed_until_a_good_one_comes(clinic, console):
    reply = clinic.client.post("/api/v1/imports/patients", content=b"PK\x03\x04 cut short")
    assert clinic.finished(reply.json()["id"])["result"]["obstacle"]
    assert listed(console) == ["Not applied"]
    imported(clinic, "patients", [["mrn", "name"], ["1", "Ada"]])
    assert listed(console) == []


def test_the_displaced_come_in_their_order_in_line(clinic, box, console):
    for name, priority in (("Routine", 1), ("Urgent", 3)):
        clinic.cancel(clinic.booked_patient(name, 9, 8 + priority, priority), reason="hospital")
        settle(box, 60)
    assert listed(console) == ["Displaced Urgent", "Displaced Routine"]


def test_whoever_an_offer_did_not_reach_is_listed_until_they_are_phoned(clinic, console):
    clinic.open_hours(2, 9, 10)
    clinic.refer(clinic.add_patient("Olive", email=None)), clinic.open_call()
    assert listed(console) == ["Phone Olive"]
    press(console, console.get("/"), "No reply")
    assert listed(console) == []


@pytest.mark.parametrize(("text", "left"), [("I cannot come", []), ("Can I park?", ["Reply Ada"])])
def test_a_reply_goes_only_while_a_change_has_dealt_with_it(clinic, service, console, text, left):
    clinic.booked_patient(clinic.add_patient("Ada", phone="+14165550101"), 2, 9)
    with service.writing() as tx:
        replies.receive(tx, "+14165550101", text, sid=None, opt_out_type=None)
    link = re.search(r'href="(/appointments/1/cancel.*?)"', console.get("/").text)[1]
    done = press(console, console.get(html.unescape(link)), "The patient cannot come")
    assert (done.url.path, listed(console)) == ("/", left)
    assert "Ada: The appointment is cancelled" in words(done)
    press(console, done, "Undo")
    assert listed(console) == ["Reply Ada"]


def miss(clinic, box, name, **more):
    clinic.open_hours(0, 9, 12)
    visit = clinic.book(referral := clinic.refer(name, **more), 0, 9)
    box.now = at(0, 10)
    ok(clinic.put(f"/appointments/{visit}/attendance", status="no_show"))
    return referral


@pytest.mark.parametrize(
    "outcome",
    [
        lambda clinic: clinic.book(1, 0, 11),
        lambda clinic: ok(clinic.post("/referrals/1/reinstate")),
        lambda clinic: ok(clinic.post("/referrals/1/withdraw")),
        lambda clinic: clinic.refer(1),
        lambda clinic: clinic.book(clinic.refer(1), 0, 11),
        lambda clinic: clinic.change(1, on_hold=True),
        lambda clinic: ok(clinic.patch("/patients/1", deceased=True)),
        lambda clinic: ok(clinic.post("/patients/1/erase")),
    ],
)
def test_a_no_show_is_listed_until_someone_decides(clinic, box, console, outcome):
    miss(clinic, box, "Ada")
    clinic.refer(1, visit_type_id=clinic.add_type("Another exam"))
    assert listed(console) == ["No-show Ada"]
    outcome(clinic)
    assert listed(console) == []


def test_an_erased_patients_page_does_not_ask_to_book_them_again(clinic, box, console):
    miss(clinic, box, "Ada")
    assert "is on no waiting list" in words(console.get("/patients/1"))
    ok(clinic.post("/patients/1/erase"))
    assert "is on no waiting list" not in words(console.get("/patients/1"))


def test_a_no_show_is_taken_off_the_list_from_today(clinic, box, console):
    ada = miss(clinic, box, "Ada")
    done = press(console, console.get("/"), "Yes, take them off")
    assert (done.url.path, listed(console)) == ("/", [])
    assert "Ada: The referral is off" in words(done)
    assert clinic.get(f"/referrals/{ada}")["status"] == "withdrawn"
    assert clinic.get("/appointments/1")["status"] == "no_show"
    assert "left" in [each["kind"] for each in clinic.messages_to(ada)]


@pytest.mark.slow
def test_a_nightly_file_that_never_came_is_listed_until_it_does(tmp_path):
    def troubles():
        with closing(sqlite3.connect(tmp_path / "slotcall.db")) as stored:
            return stored.execute("SELECT name, remarks FROM import_troubles").fetchall()

    file = tmp_path / "tonight.csv"
    slotcall("migrate", data_dir=tmp_path)
    assert slotcall("import", "patients", file, data_dir=tmp_path).returncode == 2
    [(name, remarks)] = troubles()
    assert (name, "Cannot read" in remarks) == ("tonight.csv", True)
    file.write_text("mrn,name\n1,Ada\n")
    slotcall("import", "patients", file, data_dir=tmp_path)
    assert troubles() == []
