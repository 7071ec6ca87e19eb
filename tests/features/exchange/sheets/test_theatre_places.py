"""A theatre list keeps its rooms, its order and its times."""

from datetime import datetime

import pytest

from tests.support.clinic import at, date_of, ok, window
from tests.support.daily_files import STEP, listed
from tests.support.pages import words
from tests.support.sheets import counts, exported, imported, said
from tests.support.theatre import Theatre

HEADER = ["Date", "Procedure", "Surgeon", "Minutes", "Theatre"]


def file(*rows, more=("Time",)):
    lines = ((name, date_of(1), f"Op {name}", by, 60, *rest) for name, by, *rest in rows)
    return listed(*lines, header=[*HEADER, *more])


def planned(clinic, **options):
    """Each room's patients, with their hours."""
    [day] = clinic.items("/theatre-days")
    plan = clinic.finished(clinic.add(f"/theatre-days/{day['id']}/plan", **options))["result"]
    names = {each["id"]: each["procedure"][3:] for each in day["surgeries"]}
    rooms = {each["id"]: each["name"] for each in day["rooms"]}
    found = {}
    for each in plan["surgeries"]:
        hour = (datetime.fromisoformat(each["promised_at"]) - at(1, 0)).total_seconds() / 3600
        found.setdefault(rooms[each["room_id"]], {})[names[each["surgery_id"]]] = hour
    return found


ROWS = [("Cy", "Li", "T2", "11:00"), ("Ada", "Li", "T2", "07:30"), ("Ben", "Roe", "t2", "09:15")]


def test_a_plan_has_the_files_rooms_and_times_unless_it_is_told_to_let_them_go(clinic):
    imported(clinic, "theatre-lists", file(*ROWS, ("Di", "Kay", "T1", "13:00")))
    assert planned(clinic) == {"T2": {"Ada": 7.5, "Ben": 9.25, "Cy": 11}, "T1": {"Di": 13}}
    by_order = planned(clinic, keep="order")
    assert (list(by_order["T2"]), by_order["T1"]) == (["Ada", "Ben", "Cy"], {"Di": 7.5})
    assert list(planned(clinic, keep="rooms")["T2"]).index("Ben") != 1


def test_the_desk_follows_the_file_with_no_plan(clinic, box):
    imported(clinic, "theatre-lists", file(*ROWS, ("Di", "Kay", "T1", "13:00")))
    box.now = at(1, 7)
    box.tick("deadlines")
    order = [each["surgery_id"] for each in clinic.get("/theatre-days/1/advice")["surgeries"]]
    assert order == [2, 3, 1, 4]


@pytest.mark.parametrize(
    ("column", "cells", "order"),
    [
        ("Ward", "xxxx", "ABCD"),
        ("Order", ["2", "1st", "2", "1"], "BADC"),
        ("Order", ["last", "3", "2", "first"], "DCBA"),
        ("Order", ["2.0", "1.0", "3", "4"], "BACD"),
        ("Session", ["PM", "pm", "AM", "Morning"], "CDAB"),
        ("Time", ["08:00", "08:00", "13:00", "13:00"], "ABCD"),
    ],
)
def test_the_order_is_its_column_or_else_the_rows(clinic, column, cells, order):
    rows = zip("ABCD", ("Li", "Li", "Roe", "Roe"), ["T1"] * 4, cells, strict=True)
    imported(clinic, "theatre-lists", file(*rows, more=[column]))
    hours = planned(clinic)["T1"]
    assert ("".join(hours), len(set(hours.values()))) == (order, 4)


def test_a_time_that_cannot_be_read_costs_no_row(clinic):
    report = imported(clinic, "theatre-lists", file(("Ada", "Li", "T1", "AM")))
    assert (report["added"], "Start is left out in row 2" in said(report)) == (1, True)


def test_a_later_file_moves_rooms_and_times_and_an_export_changes_nothing(clinic):
    imported(clinic, "theatre-lists", file(*ROWS))
    assert counts(imported(clinic, "theatre-lists", file(*ROWS), **STEP)) == (0, 0, 3, 0)
    later = file(("Cy", "Li", "T3", "07:00"), *ROWS[1:])
    assert "room to T3, time to 07:00" in said(
        imported(clinic, "theatre-lists", later), "differences"
    )
    imported(clinic, "theatre-lists", later, **STEP)
    assert planned(clinic)["T3"] == {"Cy": 7}
    assert counts(imported(clinic, "theatre-lists", exported(clinic, "theatre-lists"))) == (
        0,
        0,
        3,
        0,
    )


def test_a_later_file_reorders_a_list(clinic):
    rows = [(name, "Li", "T1") for name in "ABC"]
    imported(clinic, "theatre-lists", file(*rows, more=[]))
    report = imported(
        clinic, "theatre-lists", file(("N", "Li", "T1"), *rows[::-1], more=[]), **STEP
    )
    assert (counts(report), "".join(planned(clinic)["T1"])) == ((1, 2, 1, 0), "NCBA")


def test_a_night_lists_small_hours_are_on_the_next_day(clinic):
    Theatre(clinic, window(1, 20, 28))
    imported(
        clinic, "theatre-lists", file(("A", "Li", "Ash", "22:00"), ("B", "Li", "Ash", "01:00"))
    )
    assert planned(clinic) == {"Ash": {"A": 22, "B": 25}}


def test_midnight_and_a_time_without_its_pm_bring_nobody_in_at_night(clinic):
    rows = [("A", "Li", "T1", "08:30"), ("B", "Li", "T1", "00:00"), ("C", "Li", "T1", "1:30")]
    assert "01:30 on Tuesday 4 March 2053 is before" in said(
        imported(clinic, "theatre-lists", file(*rows))
    )
    hours = planned(clinic)["T1"]
    assert (list(hours), hours["A"]) == (["A", "B", "C"], 8.5)


def test_a_surgery_moved_before_a_published_days_start_goes_first(clinic):
    imported(clinic, "theatre-lists", file(("A", "Li", "T1", "09:30"), ("B", "Li", "T1", "11:00")))
    planned(clinic), ok(clinic.post("/theatre-days/1/publish"))
    later = file(("A", "Li", "T1", "09:30"), ("B", "Li", "T1", "07:30"))
    assert "It is listed at the start" in said(imported(clinic, "theatre-lists", later, **STEP))
    assert planned(clinic)["T1"] == {"B": 8, "A": 9.5}


def test_a_room_is_known_however_written_and_tba_is_none(clinic):
    Theatre(clinic, day=1, rooms=["Theatre 1", "Theatre 10"])
    rows = ("A", "Li", "THEATRE 01"), ("B", "Roe", "TBA"), ("C", "Kay", "Theatre 100")
    report = imported(clinic, "theatre-lists", file(*rows, more=[]))
    [day] = clinic.items("/theatre-days")
    assert [each["listed_room_id"] for each in day["surgeries"]] == [1, None, 3]
    assert "Theatre 100 is a new room" in said(report)


def test_a_history_gains_particulars_and_knows_a_later_surgeon_however_written(clinic):
    rows = [["Case", "Specialty", "Procedure", "Minutes"], ["1", "General", "Hip", 70]]
    imported(clinic, "case-history", rows)
    fuller = [[*rows[0], "Consultant", "Anesthesia type"], [*rows[1], "PATEL, Alan", "Spinal"]]
    assert counts(imported(clinic, "case-history", fuller)) == (0, 1, 0, 0)
    ok(clinic.post("/surgeons", name="Mr Alan Patel", specialty="General"))
    asked = {"specialty": "General", "procedure": "Hip", "anaesthetic": "spinal"}
    found = clinic.get("/case-history/estimate", **asked, surgeon="Mr Alan Patel")
    assert found["refined_by"] == ["surgeon", "anaesthetic"]


def test_a_new_day_takes_where_to_come_only_from_its_own_suite(clinic):
    Theatre(clinic, name="Main", location="Level 3"), Theatre(clinic, day=2, location="Day ward")
    rows = ("A", "Li", "Ash", "Main"), ("B", "Roe", "Ash", "Eyes")
    imported(clinic, "theatre-lists", file(*rows, more=["Suite"]))
    assert [each["location"] for each in clinic.items("/theatre-days")[2:]] == ["Level 3", None]


def test_a_file_cannot_put_a_surgery_in_a_room_that_cannot_take_it(clinic):
    imported(clinic, "theatre-lists", file(("A", "Li", "T1"), more=[]))
    ok(clinic.patch("/surgeries/1", room_ids=[1]))
    report = imported(clinic, "theatre-lists", file(("A", "Li", "T2"), more=[]), **STEP)
    assert ("cannot be in T2" in said(report), list(planned(clinic))) == (True, ["T1"])


def test_an_afternoons_time_needs_no_pm_and_allergies_reach_the_printed_list(clinic, console_as):
    rows = [
        ("A", "Li", "T1", "PM", "2:00", "Latex", "Left", "Diabetic"),
        ("B", "Roe", "T1", "AM", "", "", "", ""),
        ("C", "Li", "T1", "PM", "", "", "", ""),
        ("D", "Roe", "T1", "AM", "", "", "", ""),
    ]
    imported(
        clinic, "theatre-lists", file(*rows, more=["Session", "Time", "Allergies", "Side", "Notes"])
    )
    page = words(console_as("theatre").get("/theatre/days/1/print"))
    assert sorted("ABCD", key=lambda name: page.index(f"Op {name}")) == list("BDCA")
    assert "Op A Allergies: Latex. Side: Left. Diabetic" in page
    assert planned(clinic)["T1"]["A"] == 14
