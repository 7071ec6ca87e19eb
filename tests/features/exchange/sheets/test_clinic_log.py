"""A clinic learns its steps' lengths and its no-show rates from a log."""

import pytest

from tests.support.clinic import ZONE, ok

STEP = {"resource": "Doctor", "mean_minutes": 20, "sd_minutes": 5}
LONG = "Visit,Date,Visit type,Step,Start,End,Status"


@pytest.fixture
def unit(clinic):
    def add(name="Oncology", **pathways):
        resources = {step["resource"]: 2 for steps in pathways.values() for step in steps}
        details = {"resources": resources, "pathways": pathways, "department_id": clinic.department}
        return clinic.add("/clinics", name=name, timezone=ZONE.key, **details)

    return add


def learn(clinic, header, rows, **options):
    reply = clinic.client.post(
        "/api/v1/imports/clinic-log",
        params=options,
        content="\n".join([header, *rows]).encode(),
        headers={"Prefer": "wait=60"},
    )
    return ok(reply)["result"]


def steps_of(clinic, pathway, number=0):
    steps = clinic.items("/clinics")[number]["pathways"][pathway]
    return [(each["resource"], each["mean_minutes"], each["sd_minutes"]) for each in steps]


def by_step(count=48, missed=12):
    """The doctor, the nurse for 10 or 14 minutes, and the doctor again, with rows out of order."""
    for n in range(count):
        yield f"{n},2052-05-17,New,Doctor,10:00,10:05,Attended"
        yield f"{n},2052-05-17,New,Doctor,09:00,09:20,Attended"
        yield f"{n},2052-05-17,new,nurse,09:30,09:{40 + 4 * (n % 2)},Attended"
    yield from (f"m{n},2052-05-17,New,,,,DNA" for n in range(missed))
    yield "c,2052-05-17,New,,,,Cancelled"


def test_a_row_for_each_step_gives_a_new_clinic_its_pathway(clinic, unit):
    unit()
    assert learn(clinic, LONG, by_step())["applied"]
    assert steps_of(clinic, "New") == [("Doctor", 20, 0), ("nurse", 12, 2), ("Doctor", 5, 0)]
    [learned] = clinic.items("/clinics")
    assert (learned["no_show_chance"], learned["no_show_chances"]) == (0.2, {"New": 0.2})
    assert learn(clinic, LONG, by_step())["updated"] == 0


def test_a_row_for_each_visit_names_its_steps_in_the_headers(clinic, unit):
    unit(Review=[STEP | {"resource": "Nurse", "blocking": True}, STEP])
    clinic.add_type("Review", code="FU")
    header = "Date,Appt type,Check in,Check out,Nurse in,Nurse out,Doctor minutes,No show"
    rows = [f"17/05/2052,FU,8:50,10:00,9:00,9:08,{10 + n % 3},no" for n in range(60)]
    report = learn(clinic, header, [*rows, *["17/05/2052,FU,,,,,,yes"] * 15])
    assert steps_of(clinic, "Review") == [("Nurse", 8, 0), ("Doctor", 11, 0.8)]
    [learned] = clinic.items("/clinics")
    assert (learned["no_show_chance"], learned["pathways"]["Review"][0]["blocking"]) == (0.2, True)
    assert "11 ± 0.8 minutes, from 60 visits, where it was 20 ± 5" in report["changes"][1]["text"]


def test_a_clock_left_running_and_a_thin_log_change_no_figure(clinic, unit):
    unit(New=[STEP], Rare=[STEP])
    rows = [*["New,12"] * 20, "New,900", "New,0", *["Rare,40"] * 9]
    notes = " ".join(learn(clinic, "Pathway,Minutes", rows)["notes"])
    assert (steps_of(clinic, "New"), steps_of(clinic, "Rare")) == (
        [("Doctor", 12, 0)],
        [("Doctor", 20, 5)],
    )
    for words in (
        "1 left out as errors",
        "only 9 lengths",
        "no missed visits",
        "does not end after",
    ):
        assert words in notes


def test_a_preview_changes_nothing_and_an_unknown_step_is_asked_about(clinic, unit):
    unit(New=[STEP])
    rows = [f"{n},2052-05-17,New,Dr Lee,09:00,09:30,Seen" for n in range(10)]
    report = learn(clinic, LONG, rows)
    assert (report["applied"], report["questions"][0]["text"]) == (False, "Which step is “Dr Lee”?")
    assert learn(clinic, LONG, rows, value="step:Dr Lee=Doctor", preview=True)["updated"] == 1
    assert steps_of(clinic, "New") == [("Doctor", 20, 5)]


def test_the_clinic_must_be_named_if_there_are_several(clinic, unit):
    assert learn(clinic, "Minutes", ["30"] * 10)["obstacle"] == "Add the clinic first."
    _, second = unit(New=[STEP]), unit("Eyes", New=[STEP])
    assert "which clinic" in learn(clinic, "Minutes", ["30"] * 10)["obstacle"]
    learn(clinic, "Minutes", ["30"] * 10, clinic_id=second)
    assert [steps_of(clinic, "New", n)[0][1] for n in (0, 1)] == [20, 30]


def test_a_whole_visits_length_is_not_taken_for_one_of_its_steps(clinic, unit):
    unit(New=[STEP, STEP])
    assert "several steps" in learn(clinic, "Minutes", ["30"] * 10)["bad_rows"][0]["text"]


@pytest.mark.parametrize(
    ("written", "answer", "minutes"),
    [
        ("0:20", None, 20),
        ("00:08:30", None, 8.5),
        ("08:30", "minutes", 8.5),
        ("04:30", "hours", 270),
    ],
)
def test_a_length_that_could_be_hours_or_minutes_is_asked_about(
    clinic, unit, written, answer, minutes
):
    unit(New=[STEP])
    log = "Pathway,Doctor duration", [f"New,{written}"] * 10
    assert bool(learn(clinic, *log)["questions"]) == bool(answer)
    if answer:
        learn(clinic, *log, lengths=answer)
    assert steps_of(clinic, "New") == [("Doctor", minutes, 0)]


def test_steps_without_a_start_keep_the_order_of_their_columns(clinic, unit):
    unit()
    learn(clinic, "Pathway,Nurse start,Nurse end,Doctor minutes", ["New,9:00,9:08,20"] * 10)
    assert steps_of(clinic, "New") == [("Nurse", 8, 0), ("Doctor", 20, 0)]
