"""Leave no setting at its default, and store values that a form cannot show in full."""

from datetime import timedelta

from slotcall.core.accounts import users
from slotcall.core.accounts.schemas import UserIn
from slotcall.features.sending import post
from tests.support.clinic import ZONE, at, ok, window
from tests.support.hospital import group, set_groups
from tests.support.pages import PASSWORD
from tests.support.theatre import Theatre

MARKUP = """O'Neil & "Søn" <b>"""
THIRD = 1 / 3
TEXTING = {
    "twilio_account": "AC" + "0" * 32,
    "twilio_token": "unused",
    "sms_from": "+14165550100",
    "phone_region": "CA",
}


def make_awkward(box, hospital):
    """Build on `use_everything`. Return the links of patients who differ in how they are told."""
    box.service.settings = box.service.settings.model_copy(update=TEXTING)
    box.now += timedelta(minutes=10, seconds=17)
    with box.service.writing() as tx:
        limited = {"role": "scheduler", "department_ids": [1, 2]}
        users.add(tx, UserIn(username="limited", password=PASSWORD, **limited))
    _set_up_departments(hospital)
    _run_a_theatre_day(box, hospital.imaging)
    _plan_a_clinic_day(hospital.imaging)
    links = _add_patients(hospital.lab)
    with box.service.writing() as tx:
        post.print_batch(tx)
    return links


def _to_the_second(day, hour):
    return (at(day, hour) + timedelta(seconds=41)).isoformat()


def _set_up_departments(hospital):
    lab, path = hospital.lab, f"/departments/{hospital.lab.department}"
    ok(lab.patch(path, change_notice_hours=37, change_days_later=0, most_changes=5))
    contact = {"location": MARKUP, "phone": "416 555 0101"}
    ok(lab.patch(path, reminder_hours=36, keeps_worklist=True, asks_birth_date=True, **contact))
    ok(lab.post(f"{path}/holidays", calendar="CA-ON"))
    ok(lab.patch(f"/resources/{lab.scanner}", name=MARKUP))
    ok(lab.patch(path, priority_names={"2": MARKUP, "50": "Today"}))
    retired = lab.add_resource("Retired")
    ok(lab.patch(f"/resources/{retired}", active=False))
    visit_type = lab.add_type(
        MARKUP,
        25,
        code=MARKUP,
        resource_ids=[lab.scanner, retired],
        after_minutes=7,
        instructions=f"{MARKUP}\n\n  </textarea> & more",
        movable=False,
        active=False,
    )
    periods = [
        {"weekday": 0, "start": "13:00:30", "end": "16:00:30", "inpatients": True},
        {"weekday": 6, "start": "22:00", "end": "00:00"},
    ]
    hospital.ultrasound.set_hours(periods, weeks_ahead=2, release_days=0)
    periods[1]["visit_type_ids"] = [visit_type, lab.add_type("Other")]
    lab.set_hours(periods, weeks_ahead=2, release_days=0)
    set_groups(
        lab,
        group("All", 2, 10, 2),
        group(MARKUP, 0, 1, urgent=True, beta=THIRD, from_priority=3),
        p1=1 + THIRD,
        p2=2 + THIRD,
        mrc=THIRD,
        single_mrc=0,
    )
    numbers = {"least_notice_hours": 2, "least_gain_hours": 5, "most_delay_days": 0}
    limits = {"most_moves": 3, "most_invitations_per_week": 4, "horizon_days": 20}
    switches = {"chains": False, "strict_priority": True, "needs_approval": True, "rolling": True}
    triggers = {"on_cancellation": True, "on_release": True, "batch_minutes": 0, "answer_hours": 6}
    timetable = {"timetable_days": [0, 6], "timetable_at": "07:45:30"}
    lab.set_rules(**numbers, **limits, **switches, **triggers, **timetable)


def _run_a_theatre_day(box, clinic):
    session = {"start": _to_the_second(0, 7), "end": _to_the_second(0, 15)}
    costs = {"overtime_cost": THIRD, "senior_cost": 7, "middle_cost": 6, "junior_cost": 0.25}
    costs |= {"patient_cost": THIRD, "recovery_beds": 2, "recovery_minutes": 0, "arrive_minutes": 0}
    rest = {"equipment": {MARKUP: 2}, "emergency_classes": {MARKUP: 45}, "tell_patients": False}
    rest |= {"location": MARKUP, "phone": "416 555 0103", "instructions": f"{MARKUP}\nNo food."}
    theatre = Theatre(
        clinic, session, name=MARKUP, turnover_minutes=0, policy="fcfs", **costs, **rest
    )
    done = theatre.list("Knee", rank="senior")
    late = theatre.list(MARKUP, "Late", 100 * THIRD, sd_minutes=THIRD, room_ids=[theatre.ash])
    times = {name: _to_the_second(0, 11) for name in ("surgeon_ready_at", "fixed_at", "listed_at")}
    place = {"place": "first", "listed_room_id": theatre.ash, "listed_order": 3}
    needs = {
        "equipment": [MARKUP],
        "recovery_minutes": 5,
        "approach": MARKUP,
        "anaesthetic": "Block",
    }
    ok(clinic.patch(f"/surgeries/{late}", **times, **place, **needs))
    theatre.list("Appendix", minutes=45, emergency_class=MARKUP)
    theatre.give_session("Late", theatre.ash, 10, 14)
    learned = {"patient_id": 1, "surgeon_id": theatre.surgeon("Late"), "procedure": "Hip"}
    clinic.add(f"{theatre.path}/surgeries", **learned)
    theatre.begin(done, theatre.elm)
    box.now += timedelta(minutes=20, seconds=9)
    ok(theatre.tap(done, "end"))
    ok(clinic.patch(f"/theatre-rooms/{theatre.elm}", closes_at=_to_the_second(0, 14)))
    ok(clinic.patch(f"/theatre-rooms/{theatre.ash}", opens_at=_to_the_second(0, 7.5)))


def _plan_a_clinic_day(clinic):
    step = {"resource": "Bay", "mean_minutes": 100 * THIRD, "sd_minutes": 0, "blocking": True}
    steps = [step | {"alternatives": ["Room 2, east", MARKUP]}, step | {"needs_surgeon": True}]
    own = clinic.add(
        "/clinics",
        name=MARKUP,
        timezone=ZONE.key,
        location="East wing",
        phone="416 555 0102",
        block_minutes=10,
        no_show_chance=THIRD,
        lateness_mean_minutes=-THIRD,
        lateness_sd_minutes=THIRD,
        resources={"Surgeon": 1, "Bay": 2, "Room 2, east": 1, MARKUP: 1},
        pathways={MARKUP: steps},
    )
    day = clinic.add("/clinic-days", clinic_id=own, **window(4, 8, 14))
    limits = {"earliest_at": _to_the_second(4, 9), "latest_at": _to_the_second(4, 11)}
    visit = {"pathway": MARKUP, "surgeon": "Surgeon", "no_show_chance": 0}
    clinic.add(f"/clinic-days/{day}/visits", patient_id=1, **visit, **limits)


def _add_patients(lab):
    mobile = {"phone": "(416) 555-0123", "channel": "sms"}
    carer = {
        "carer_name": MARKUP,
        "carer_address": "1 Road\nTown",
        "carer_phone": "555 0001",
        "carer_gets": "copies",
    }
    patients = [
        lab.add_patient(MARKUP, email=None, language="fr"),
        lab.add_patient("Texted", language="es", **mobile),
        stopped := lab.add_patient("Stopped", **mobile),
        lab.add_patient("Phoned", channel="none"),
        posted := lab.add_patient(
            "Posted", channel="post", address=f"{MARKUP}\n</textarea>", **carer
        ),
    ]
    ok(lab.patch(f"/patients/{stopped}", sms_opted_out=True))
    lab.booked_patient(posted, 3, 20)
    days = {"referred_on": "2053-01-31", "due_on": "2053-05-01"}
    visit_type = lab.items("/visit-types", department_id=lab.department)[0]
    limits = {"visit_type_id": visit_type["id"], "resource_ids": visit_type["resource_ids"]}
    limits |= {"not_before": "2053-04-01", "on_hold": True, "hold_reason": MARKUP, "movable": False}
    lab.refer(patients[0], 7, 35, note=MARKUP, group=MARKUP, inpatient=True, **days, **limits)
    return [lab.link(lab.refer(each)) for each in patients]
