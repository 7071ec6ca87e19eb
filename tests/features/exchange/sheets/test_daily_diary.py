"""Tomorrow's export of the diary."""

import random
from datetime import timedelta

import pytest

from tests.support.clinic import at, broken_rules, date_of, ok, span_of
from tests.support.daily_files import MONDAY, STEP, TUESDAY, booked, diary, listed, waiting
from tests.support.pages import csrf_token, submit, words
from tests.support.sheets import as_csv, exported, imported, said


@pytest.mark.parametrize("ids", [True, False])
def test_a_plain_import_removes_nothing_books_nobody_twice_and_says_what_differs(clinic, ids):
    imported(clinic, "appointments", diary(*MONDAY, ids=ids))
    before, report = booked(clinic), imported(clinic, "appointments", diary(*TUESDAY, ids=ids))
    assert (booked(clinic), report["differing"]) == (before, 3)
    for part in ("length 30 to 60", "to MRI 1 at Wed 5 Mar 2053, 14:00", "Cy (MRN-Cy) on MRI 1"):
        assert part in said(report)


@pytest.mark.parametrize("ids", [True, False])
def test_keeping_in_step_moves_changes_and_cancels_and_shows_that_first(clinic, ids):
    imported(clinic, "appointments", diary(*MONDAY, ("Ed", 9, 9), ids=ids))
    before, file = booked(clinic), diary(*TUESDAY, ids=ids)
    preview = imported(clinic, "appointments", file, preview=True, **STEP)
    assert (booked(clinic), preview["updated"], preview["removed"]) == (before, 2, 1)
    assert imported(clinic, "appointments", file, **STEP) == preview | {"applied": True}
    assert booked(clinic) == [
        ("Ada", at(1, 9)),
        ("Ben", at(2, 14)),
        ("Di", at(2, 9)),
        ("Ed", at(9, 9)),
    ]
    assert span_of(clinic.appointment_of(1)) == (at(1, 9), at(1, 10))
    assert clinic.blocks() == [(at(1, 10), at(1, 10.5)), (at(1, 11), at(1, 11.5))]
    assert (len(clinic.items("/referrals")), clinic.items("/messages")) == (5, [])
    assert imported(clinic, "appointments", file, **STEP)["unchanged"] == 3


def test_two_patients_can_swap(clinic):
    imported(clinic, "appointments", diary(*MONDAY[:2]))
    imported(clinic, "appointments", diary(("Ada", 1, 10), ("Ben", 1, 9)), **STEP)
    assert (booked(clinic), clinic.conflicts()) == ([("Ada", at(1, 10)), ("Ben", at(1, 9))], {})


def test_an_id_follows_a_move_from_a_day_that_the_file_does_not_cover(clinic):
    imported(clinic, "appointments", diary(("Ada", 9, 9), ("Ben", 9, 10)))
    imported(clinic, "appointments", diary(("Ada", 1, 9)), **STEP)
    unnamed = imported(clinic, "appointments", diary(("Ben", 2, 9), ids=False), **STEP)
    assert [name for name, _ in booked(clinic)] == ["Ada", "Ben", "Ben"]
    assert "Ben (MRN-Ben) has a new visit, and is still booked on" in said(unnamed)


def test_the_days_that_a_file_covers_can_be_given(clinic):
    imported(clinic, "appointments", diary(*MONDAY))
    assert "left alone: 1" in said(imported(clinic, "appointments", diary(*MONDAY[:3]), **STEP))
    imported(clinic, "appointments", diary(*MONDAY[:3]), last_day=date_of(7), **STEP)
    assert len(booked(clinic)) == 3


def test_freed_time_starts_a_call(box, clinic):
    imported(clinic, "appointments", diary(("Ada", 4, 9), ("Ben", 4, 10)))
    clinic.set_rules(on_cancellation=True, batch_minutes=0)
    cy = clinic.refer("Cy")
    imported(
        clinic,
        "appointments",
        diary(("Ada", 4, 9), ("Ben", 4, 10, 30, "Cancelled by patient")),
        **STEP,
    )
    box.tick("calendar")
    assert clinic.invited(clinic.items("/calls")[0]["id"]) == {cy}


def test_patients_are_told_if_that_is_asked(clinic):
    ada, ben = clinic.booked_patient("Ada", 1, 9), clinic.booked_patient("Ben", 1, 10)
    imported(clinic, "appointments", diary(*MONDAY[:2]))
    imported(clinic, "appointments", diary(("Ada", 1, 14)), send_messages=True, **STEP)
    assert [len(clinic.messages_to(each)) for each in (ada, ben)] == [2, 2]


@pytest.mark.parametrize(("kept", "stops"), [(9, False), (6, False), (5, True), (1, True)])
def test_it_stops_if_suspiciously_much_would_go(clinic, kept, stops):
    visits = [(f"P{n}", 1, 8 + n) for n in range(10)]
    imported(clinic, "appointments", diary(*visits))
    report = imported(clinic, "appointments", diary(*visits[:kept]), **STEP)
    assert (report["applied"], len(booked(clinic))) == (not stops, 10 if stops else kept)
    imported(clinic, "appointments", diary(*visits[:kept]), may_remove=10 - kept, **STEP)
    assert len(booked(clinic)) == kept


def test_it_stops_if_a_whole_day_has_gone(clinic):
    visits = [(f"P{day}x{n}", day, 8 + n) for day in range(1, 8) for n in range(5)]
    imported(clinic, "appointments", diary(*visits))
    assert imported(clinic, "appointments", diary(*visits[:5], *visits[10:]), **STEP)["suspicious"]


@pytest.mark.parametrize(("column", "cell", "removed"), [(3, "soon", 1), (2, "Eve", 1), (1, "", 0)])
def test_a_bad_row_is_not_taken_for_one_that_has_gone(clinic, column, cell, removed):
    imported(clinic, "appointments", diary(*MONDAY))
    file = diary(*MONDAY[1:])
    file[1][column] = cell
    report = imported(clinic, "appointments", file, skip_bad_rows=True, **STEP)
    assert (report["bad"], report["removed"], "Ben" in dict(booked(clinic))) == (1, removed, True)


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("worklist", [True, False])
def test_a_file_does_not_undo_what_staff_have_yet_to_copy(clinic, ids, worklist):
    ok(clinic.patch("/departments/1", keeps_worklist=worklist))
    imported(clinic, "appointments", diary(*MONDAY, ids=ids))
    clinic.open_hours(1, 14, 17)
    ok(clinic.try_moving(1, 1, 14)), ok(clinic.try_moving(1, 1, 15)), clinic.cancel(2)
    clinic.book(clinic.refer("Eve"), 1, 16)
    ours = booked(clinic)
    for stale in (MONDAY, [("Ada", 1, 14), *MONDAY[1:]]):
        report = imported(clinic, "appointments", diary(*stale, ids=ids), **STEP)
        assert (booked(clinic), report["differing"]) == (ours, 3)
    copied = diary(("Ada", 1, 15), *MONDAY[2:], ("Eve", 1, 16), ids=ids)
    assert imported(clinic, "appointments", copied, **STEP)["differing"] == 0
    assert (booked(clinic), clinic.items("/worklist")) == (ours, [])
    imported(clinic, "appointments", diary(*reversed(MONDAY), ids=ids), **STEP)
    assert booked(clinic) == [(name, at(day, hour)) for name, day, hour in MONDAY]


def test_a_visit_that_we_brought_forward_is_kept_though_the_file_ends_before_its_old_day(clinic):
    imported(clinic, "appointments", diary(("Ada", 30, 9), ("Ben", 1, 10)))
    clinic.open_hours(1, 9, 10)
    ok(clinic.try_moving(1, 1, 9))
    assert imported(clinic, "appointments", diary(("Ben", 1, 10)), **STEP)["removed"] == 0


def test_the_old_time_counts_again_a_day_after_the_change_was_ticked_off(box, clinic):
    ok(clinic.patch("/departments/1", keeps_worklist=True))
    imported(clinic, "appointments", file := diary(("Ada", 9, 9)))
    clinic.open_hours(8, 9, 10)
    ok(clinic.try_moving(1, 8, 9)), ok(clinic.patch("/worklist/1", done=True))
    for hours, day in ((2, 8), (24, 9)):
        box.now += timedelta(hours=hours)
        imported(clinic, "appointments", file, **STEP)
        assert clinic.time_of(1) == at(day, 9)


def test_this_mornings_rows_mark_attendance_and_block_nothing(box, clinic):
    imported(clinic, "appointments", diary(*MONDAY))
    box.now = at(1, 12)
    states = "Attended", "DNA", "Booked", "Booked"
    file = diary(
        *((*each, 30, state) for each, state in zip(MONDAY, states, strict=True)), ("Eve", 0, 9)
    )
    assert imported(clinic, "appointments", file, **STEP)["passed_over"] == 1
    statuses = [each["status"] for each in clinic.items("/appointments")]
    assert statuses == ["completed", "no_show", "booked", "booked"]


def test_the_console_shows_removals_first_and_needs_a_tick_for_many(box, clinic, console):
    imported(clinic, "appointments", diary(*MONDAY[:3]))
    file = {"file": ("diary.csv", as_csv(diary(MONDAY[0])))}
    token = csrf_token(console.get("/imports"))
    page = console.post("/imports", data={"csrf_token": token, "kind": "appointments"}, files=file)
    assert "Preview keeping in step" in words(page)
    page = submit(console, "/imports/2/preview", keep_in_step="yes")
    assert "Cancel Ben (MRN-Ben) on MRI 1" in words(page)
    assert "Nothing was imported, as 2 would be" in words(submit(console, "/imports/2/apply"))
    assert len(booked(clinic)) == 3
    submit(console, "/imports/2/apply", may_remove=2)
    assert len(booked(clinic)) == 1


@pytest.mark.parametrize("seed", range(4))
def test_after_any_days_changes_the_calendar_is_the_masters(service, clinic, seed):
    """Off the grid, overbooked and out of hours too."""
    rng, master = random.Random(seed), {}
    clinic.set_hours(
        [{"weekday": n, "start": "09:00", "end": "11:00"} for n in (1, 2)], weeks_ahead=1
    )
    hours = [(at(day, 9 + n / 2), at(day, 9.5 + n / 2)) for day in (1, 2) for n in range(4)]
    for _ in range(8):
        for name in rng.sample([f"P{n}" for n in range(9)], 3):
            master[name] = rng.randint(1, 2), 8.5 + rng.randrange(12) / 4, rng.choice([15, 30, 50])
        master.pop(rng.choice(sorted(master)))
        rows = [(name, *place) for name, place in master.items()]
        days = {"first_day": date_of(1), "last_day": date_of(2), "may_remove": 9}
        assert imported(clinic, "appointments", diary(*rows, ids=seed % 2), **days, **STEP)[
            "applied"
        ]
        spans = {n: (at(d, h), at(d, h) + timedelta(minutes=m)) for n, (d, h, m) in master.items()}

        def touching(first, last, spans=spans):
            return [name for name, (start, end) in spans.items() if start < last and first < end]

        assert booked(clinic) == sorted((name, start) for name, (start, _) in spans.items())
        free = [
            each for each in hours if any(a <= each[0] and each[1] <= b for a, b in clinic.blocks())
        ]
        assert free == [each for each in hours if not touching(*each)]
        overbooked = sum("overbooked" in each for each in clinic.conflicts().values())
        assert overbooked == sum(len(touching(*each)) > 1 for each in spans.values())
        assert broken_rules(service) == []


def exams(*rows):
    return listed(
        *((name, f"{date_of(1)} 09:00", *more) for name, *more in rows),
        header=["Start", "Exam", "Minutes", "Comments"],
    )


def test_two_exams_can_share_a_session(clinic):
    imported(clinic, "waiting-list", listed(("Ada", "Brain", ""), ("Ada", "Spine", "")))
    clinic.open_hours(1, 9, 11)
    rows = ("Ada", "Spine", 60, ""), ("Ada", "Brain", 30, "")
    imported(clinic, "appointments", exams(*rows))
    assert (waiting(clinic), clinic.conflicts(), clinic.blocks()) == (
        [],
        {},
        [(at(1, 10), at(1, 11))],
    )
    assert imported(clinic, "appointments", exams(*rows[::-1]), **STEP)["unchanged"] == 2


def test_a_changed_exam_or_comment_in_a_diary_is_followed(clinic):
    imported(clinic, "appointments", exams(("Ada", "Knee", 0, "")))
    later = exams(("Ada", "Brain", 0, "needs hoist"))
    assert "exam Knee to Brain" in said(imported(clinic, "appointments", later))
    imported(clinic, "appointments", later, **STEP)
    assert clinic.get("/referrals/1")["note"] == "Brain | needs hoist"


def test_a_diarys_lunch_and_empty_slots_are_not_bad_rows(clinic):
    clinic.open_hours(1, 9, 12)
    file = diary(("Ada", 1, 9), ("LUNCH", 1, 11, 60), ("", 1, 10, 30, ""))
    file[2][1] = file[3][1] = ""
    assert imported(clinic, "appointments", file)["differing"] == 1
    imported(clinic, "appointments", file, **STEP)
    assert clinic.blocks() == [(at(1, 9.5), at(1, 11))]


def test_the_preview_warns_of_overbooking_and_of_the_night(clinic):
    file = diary(("Ada", 1, 9, 60), ("Ben", 1, 9.5), ("Cy", 1, 2.5))
    notes = said(imported(clinic, "appointments", file, preview=True))
    assert ("overlap another patient's: 1" in notes, "02:30 is at night" in notes) == (True, True)


@pytest.mark.parametrize(
    "ending", [["Total appointments: 4"], ["A-Di", "MRN-Di", "Di", "2053-03-05 09:00"]]
)
def test_a_file_that_shows_that_it_is_cut_short_removes_nothing(clinic, ending):
    imported(clinic, "appointments", diary(*MONDAY))
    report = imported(
        clinic, "appointments", [*diary(*MONDAY[:3:2]), *diary(MONDAY[3])[1:], ending], **STEP
    )
    assert (report["applied"], "cut short" in said(report)) == (False, True)


def test_our_own_export_does_not_count_as_the_masters_word(clinic):
    ok(clinic.patch("/departments/1", keeps_worklist=True))
    clinic.booked_patient("Ada", 1, 9), clinic.refer("Ben")
    for kind in ("appointments", "waiting-list"):
        imported(clinic, kind, exported(clinic, kind))
    assert len(clinic.items("/worklist")) == 1
    assert imported(clinic, "appointments", diary(("Cy", 1, 10)), **STEP)["removed"] == 0
    assert imported(clinic, "waiting-list", listed(("Di", "", "")), **STEP)["removed"] == 0


def test_a_patient_hears_when_the_master_replaces_a_time_that_it_never_knew_of(clinic):
    ok(clinic.patch("/departments/1", keeps_worklist=True))
    imported(clinic, "appointments", diary(("Ben", 1, 10)))
    eve = clinic.booked_patient("Eve", 1, 9)
    imported(clinic, "appointments", diary(("Ben", 1, 11), ("Eve", 2, 9)), **STEP)
    assert (clinic.time_of(eve), [whose for _, whose in clinic.written("moved")]) == (
        at(2, 9),
        [eve],
    )


def test_a_stale_file_does_not_undo_a_correction(clinic):
    def after_a_file_with(email):
        report = imported(clinic, "waiting-list", listed(("Ada", email), header=["Email"]), **STEP)
        return clinic.get("/patients/1")["email"], "corrected here" in said(report)

    after_a_file_with("wrong@example.org")
    ok(clinic.patch("/patients/1", email="right@example.org"))
    assert after_a_file_with("Wrong@example.org") == ("right@example.org", True)
    assert after_a_file_with("right@example.org") == ("right@example.org", False)
    assert after_a_file_with("wrong@example.org") == ("wrong@example.org", False)


def test_a_removal_from_the_list_is_reported_if_we_have_just_booked_them(clinic):
    imported(clinic, "waiting-list", listed(("Tom", "Knee", "Waiting")))
    clinic.open_hours(1, 9, 10), clinic.book(1, 1, 9)
    report = imported(clinic, "waiting-list", listed(("Tom", "Knee", "Removed")), **STEP)
    assert "is booked here" in said(report, "differences")


def test_the_worklist_says_who_still_needs_the_visit(clinic, console):
    ok(clinic.patch("/departments/1", keeps_worklist=True))
    imported(clinic, "appointments", diary(*MONDAY))
    clinic.cancel(1), clinic.cancel(2, withdraw_referral=True)
    assert words(console.get("/worklist")).count("on the waiting list there too") == 1


def test_free_time_beyond_the_files_last_day_is_warned_of(clinic, console):
    clinic.open_hours(2, 9, 12), clinic.open_hours(9, 9, 10), clinic.booked_patient("Ours", 16, 9)
    warning = (
        "In Imaging, the file ends on Wed 5 Mar 2053, but there are free slots after that day, "
        "up to Wed 12 Mar 2053."
    )
    assert warning in said(imported(clinic, "appointments", diary(*MONDAY), preview=True, **STEP))
    assert warning in said(imported(clinic, "appointments", diary(*MONDAY), **STEP))
    assert "appointments ends on Wed 5 Mar 2053" in words(console.get("/"))
    whole = imported(clinic, "appointments", diary(*MONDAY), last_day=date_of(9), **STEP)
    assert "free slots" not in said(whole)
    assert "appointments ends on Wed 12 Mar 2053" in words(console.get("/"))
