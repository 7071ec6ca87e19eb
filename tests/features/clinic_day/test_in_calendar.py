"""A clinic with a department: its days, their plans and its weekly templates."""

import random
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from threading import Barrier

import pytest

from tests.support.clinic import ZONE, Clinic, at, broken_rules, ok, refusal, start_of, window
from tests.support.hospital import Hospital
from tests.support.mllp import Master
from tests.support.pages import press, submit, words
from tests.support.sheets import imported

PATHWAYS = {
    "New": [{"resource": "Doctor", "mean_minutes": 25, "sd_minutes": 8}],
    "Review": [{"resource": "Doctor", "mean_minutes": 12, "sd_minutes": 4}],
}


class Thursday:
    """Four patients are booked from 10:00, in a clinic that opens at 8:00."""

    def __init__(self, clinic):
        self.api = clinic
        clinic.set_hours([{"weekday": 3, "start": "08:00", "end": "12:00"}], weeks_ahead=3)
        self.new, self.review = clinic.add_type("New"), clinic.add_type("Check-up")
        self.clinic_id = clinic.add(
            "/clinics",
            name="Oncology",
            timezone=ZONE.key,
            department_id=clinic.department,
            block_minutes=5,
            resources={"Doctor": 1},
            pathways=PATHWAYS,
            visit_types={"Review": [self.review]},
        )
        self.referrals = [self.refer(f"P{n}", self.review if n else self.new) for n in range(4)]
        for number, referral in enumerate(self.referrals):
            clinic.book(referral, 3, 10 + number / 2)
        self.id = clinic.add("/clinic-days", clinic_id=self.clinic_id, **window(3, 8, 12))
        self.path = f"/clinic-days/{self.id}"

    def refer(self, name, kind=None, **more):
        return self.api.refer(name, visit_type_id=kind or self.review, **more)

    def visits(self):
        return self.api.get(self.path)["visits"]

    def search(self, **details):
        job = self.api.finished(self.api.add(f"{self.path}/searches", time_limit=0.2, **details))
        assert job["status"] == "succeeded", job
        return job["result"]

    def try_adopting(self, how="adopt", **details):
        """The schedule that ends soonest, in which visits overlap."""
        found = self.search(**details)
        path = f"/clinic-searches/{found['search_id']}/{how}"
        return self.api.post(path, schedule=len(found["front"]))

    def adopt(self, how="adopt", **details):
        return ok(self.try_adopting(how, **details))

    def times(self):
        return [self.api.time_of(each) for each in self.referrals]

    def free(self, day=3):
        return [start for start, _ in self.api.blocks() if at(day, 0) < start < at(day + 1, 0)]

    def try_booking(self, referral, start, **more):
        place = {"resource_id": self.api.scanner, "start": start.isoformat()}
        return self.api.post("/appointments", referral_id=referral, **place, **more)

    def patient_of(self, referral):
        return self.api.get(f"/referrals/{referral}")["patient_id"]


@pytest.fixture
def day(clinic, box):
    yield Thursday(clinic)
    assert not broken_rules(box.service)


def arrivals(visits):
    return [datetime.fromisoformat(each["arrives_at"]) for each in visits]


def test_the_list_follows_bookings_moves_and_cancellations_by_visit_type(day, clinic):
    assert [each["pathway"] for each in day.visits()] == ["New", "Review", "Review", "Review"]
    clinic.cancel(day.referrals[0])
    ok(clinic.try_moving(clinic.appointment_of(day.referrals[1])["id"], 10, 9))
    ok(clinic.try_moving(clinic.appointment_of(day.referrals[2])["id"], 3, 8))
    clinic.book(day.refer("Ada"), 3, 9), clinic.book(clinic.refer("Other"), 3, 9.5)
    assert arrivals(clinic.items("/clinic-days")[0]["visits"]) == [at(3, 8), at(3, 11.5), at(3, 9)]


def test_adopting_moves_each_appointment_and_tells_its_patient_once(day, clinic):
    before = {each["id"] for each in clinic.items("/appointments")}
    visits = day.adopt()["visits"]
    assert arrivals(visits) == day.times()
    assert max(day.times()) < at(3, 9.5)
    assert {each["id"] for each in clinic.items("/appointments")} == before
    for referral in day.referrals:
        booked, moved = clinic.messages_to(referral)
        assert moved["kind"] == "moved"
        assert {line for line in booked["calendar"].split() if "UID" in line} < {
            *moved["calendar"].split()
        }
    assert (len(clinic.items("/messages")), clinic.conflicts()) == (8, {})


def test_the_adopted_time_is_held_from_every_way_of_booking(day, clinic):
    day.adopt()
    assert day.free() == []
    stranger = clinic.refer("Stranger")
    assert refusal(day.try_booking(stranger, at(3, 11))) == (409, "kept_for_others")
    assert all(
        start_of(o["visits"][0]) > at(4, 0) for o in Hospital(clinic).ask([stranger])["options"]
    )
    assert all(
        each["planned"] for each in clinic.items("/slots", department_id=clinic.department)[:8]
    )
    forced = ok(day.try_booking(stranger, at(3, 11), override_reason="The doctor agreed"))
    assert (forced["overridden"], forced["conflicts"]) == (["kept_for_others"], [])


def test_a_clerk_who_books_on_top_of_a_patient_is_told(day, clinic, console):
    day.adopt()
    forced = day.try_booking(day.refer("Ada"), at(3, 8), override_reason="The doctor agreed")
    assert set(ok(forced)["overridden"]) == {"kept_for_others", "overbooked"}
    assert clinic.conflicts() == {}
    clinic.add_patient("Ben")
    typed = {"patient": "Ben", "pathway": "Review", "arrives_at": "08:00"}
    page = submit(console, f"/clinics/days/{day.id}/visits", **typed)
    assert "patients are now due at that time" in words(page)
    last = max(day.visits(), key=lambda each: each["arrives_at"])
    form = console.get(f"/clinics/visits/{last['id']}/edit")
    assert "are now due at that time" in words(press(console, form, "Save", arrives_at="08:00"))


def test_the_hold_outlasts_a_change_of_hours(day, clinic):
    day.adopt()
    clinic.set_hours([{"weekday": 3, "start": "08:00", "end": "13:00"}], weeks_ahead=3)
    assert (day.free(), clinic.conflicts()) == ([at(3, 12)], {})


def test_a_cancelled_time_goes_to_the_next_patient_of_its_type(day, clinic):
    day.adopt()
    start = day.times()[1]
    clinic.cancel(day.referrals[1])
    assert day.free() == [start]
    assert refusal(day.try_booking(day.refer("Ben", day.new), start)) == (409, "kept_for_others")
    ada = day.refer("Ada")
    assert ok(day.try_booking(ada, start))["conflicts"] == []
    assert day.patient_of(ada) in [each["patient_id"] for each in day.visits()]
    assert refusal(day.try_booking(day.refer("Cy"), start)) == (409, "kept_for_others")


def test_a_call_fills_openings_that_overlap_each_with_its_own_type(day, clinic):
    day.adopt(spare={"Review": 2, "New": 1})
    free = day.free()
    waiting = [day.refer(name) for name in ("Ada", "Ben", "Cy")] + [day.refer("Di", day.new)]
    call = clinic.open_call(offer_until=at(4, 0).isoformat())
    for referral in waiting:
        clinic.bid(referral, window(3, 8, 12))
    clinic.close(call)
    assert sorted(filter(None, map(clinic.time_of, waiting))) == free
    assert (len(free), clinic.time_of(waiting[3]) is None, clinic.conflicts()) == (3, False, {})


def test_a_rolling_call_passes_a_cancelled_time_on(day, clinic, box):
    day.adopt()
    ada = day.refer("Ada")
    clinic.book(ada, 17, 9), clinic.state(ada, last_day=str(at(5, 12).date()))
    clinic.set_rules(rolling=True)
    start = day.times()[1]
    clinic.cancel(day.referrals[1], withdraw_referral=True)
    box.advance_to(at(1, 12))
    assert clinic.time_of(ada) == start


def test_a_suggested_opening_is_held_and_can_be_booked(day, clinic):
    day.adopt(spare={"Review": 1})
    [start], hospital = day.free(), Hospital(clinic)
    request = hospital.ask([day.refer("Ada")], when={"last_day": str(at(3, 12).date())})
    assert refusal(day.try_booking(day.refer("Ben"), start)) == (409, "kept_for_others")
    assert start_of(ok(hospital.try_choosing(request))["options"][0]["visits"][0]) == start
    assert len(day.visits()) == 5


def test_a_patient_keeps_clear_of_their_other_visits_and_their_kept_times(day, clinic):
    lab = Clinic(clinic.client, "Laboratory")
    lab.open_hours(3, 8.5, 9)
    lab.book(lab.refer(day.patient_of(day.referrals[1])), 3, 8.5)
    clinic.change(day.referrals[2], movable=False)
    clinic.state(day.referrals[3])
    day.adopt()
    assert (day.times()[1] >= at(3, 9.5), day.times()[2]) == (True, at(3, 11))
    assert clinic.me(day.referrals[3])["availability"]
    assert "no longer keep" not in clinic.messages_to(day.referrals[3])[-1]["text"]


def test_nobody_is_moved_across_a_break(day, clinic):
    ok(clinic.delete("/slots", resource_id=clinic.scanner, **window(3, 9, 10)))
    day.adopt()
    assert (min(day.times()), clinic.conflicts()) == (at(3, 10), {})


def test_a_booking_after_the_search_outdates_it_and_nothing_moves(day, clinic):
    found, before = day.search(), day.times()
    clinic.book(day.refer("Ada"), 3, 8)
    refused = clinic.post(f"/clinic-searches/{found['search_id']}/adopt", schedule=1)
    assert (refusal(refused), day.times()) == ((409, "search_outdated"), before)


def test_another_patient_in_the_time_must_be_counted_first(day, clinic):
    other = clinic.refer("Other")
    clinic.book(other, 3, 9)
    refused = day.try_adopting()
    assert refusal(refused) == (409, "others_booked")
    assert "Other is booked on MRI 1 at 09:00" in refused.text
    clinic.add(f"{day.path}/visits", patient_id=day.patient_of(other), pathway="Review")
    assert arrivals(day.adopt()["visits"])[-1] == clinic.time_of(other)


def test_a_patient_who_is_listed_by_hand_gets_one_booking(day, clinic):
    waiting, unknown = day.refer("Ada"), clinic.add_patient("Ben")
    for patient in (day.patient_of(waiting), unknown, day.patient_of(day.referrals[0])):
        clinic.add(f"{day.path}/visits", patient_id=patient, pathway="Review")
    visits = day.adopt()["visits"]
    assert len(visits) == len(clinic.items("/appointments")) == len(clinic.items("/referrals")) == 6
    assert clinic.time_of(waiting) == arrivals(visits)[4]
    ok(clinic.delete(f"/clinic-visits/{visits[5]['id']}"))
    ok(clinic.delete(f"/clinic-visits/{visits[4]['id']}"))
    assert [each["status"] for each in clinic.items("/referrals")[4:]] == ["waiting", "withdrawn"]


def test_staff_can_type_a_time_in_a_planned_day(day, clinic):
    first = day.adopt()["visits"][0]
    ok(clinic.patch(f"/clinic-visits/{first['id']}", arrives_at=at(3, 11 + 1 / 6).isoformat()))
    extra = {"patient_id": clinic.add_patient("Ada"), "arrives_at": at(3, 11).isoformat()}
    assert ok(clinic.post(f"{day.path}/visits", pathway="New", **extra))["appointment_id"]
    assert (day.times()[0], day.free(), clinic.conflicts()) == (at(3, 11 + 1 / 6), [], {})


def test_removing_the_day_gives_the_time_back_and_keeps_the_appointments(day, clinic):
    day.adopt()
    before = day.times()
    ok(clinic.delete(day.path))
    assert day.times() == before
    ok(day.try_booking(clinic.refer("Stranger"), at(3, 11)))


def test_a_closure_ends_the_openings_and_displaces_the_patients(day, clinic):
    day.adopt(spare={"Review": 1})
    closure = {"department_id": clinic.department, "reason": "Flood", "displace": True}
    ok(clinic.post("/closures", **closure, **window(3, 0, 24)))
    assert (day.free(), day.visits()) == ([], [])


def test_a_death_and_a_merge_reach_the_day(day, clinic):
    day.adopt()
    dead, twin = (day.patient_of(each) for each in day.referrals[:2])
    ok(clinic.patch(f"/patients/{dead}", deceased=True))
    kept = clinic.add_patient("Kept")
    ok(clinic.post(f"/patients/{twin}/merge", into_id=kept))
    assert day.visits()[0]["patient_id"] == kept
    assert len(day.visits()) == 3


def test_adopted_moves_go_to_the_master(day, clinic, box):
    before = day.times()
    with Master() as master:
        box.configure(mllp_send=master.address)
        ok(clinic.patch(f"/departments/{clinic.department}", writes_back=True))
        ok(clinic.post(f"/clinic-searches/{day.search()['search_id']}/adopt", schedule=1))
        box.advance_to(box.now + timedelta(minutes=1))
        moved = {each for each in day.times() if each not in before}
        assert moved <= {each[2] for each in master.heard} <= set(day.times())
        assert moved


def test_a_template_offers_its_times_every_week_and_moves_nobody(day, clinic, box):
    before, booked = day.times(), day.refer("Ada")
    clinic.book(booked, 10, 11.5)
    template = day.adopt("template", spare={"Review": 4})
    minutes = [timedelta(minutes=each["minute"]) for each in template["arrivals"]]
    assert (day.times(), clinic.time_of(booked), clinic.conflicts()) == (before, at(10, 11.5), {})
    assert [len(day.free(number)) for number in (3, 10)] == [4, 7]
    box.advance_to(at(8, 12))
    # The clocks have gone forward by then.
    assert day.free(24) == [at(24, 8) + each for each in minutes]
    assert len(clinic.items("/messages")) == 5 + len(clinic.written("reminder"))


def test_a_clerk_books_only_the_templates_times_for_the_type(day, clinic, console):
    template = day.adopt("template", spare={"Review": 4})
    [new] = [each["minute"] for each in template["arrivals"] if each["pathway"] == "New"]
    url = f"/referrals/{day.refer('Ada', day.new)}/book"
    assert console.get(url).text.count('name="start" value=') == 2
    start = at(10, 8) + timedelta(minutes=new)
    assert "is booked for" in words(
        submit(console, url, start=f"{clinic.scanner}/{start.isoformat()}")
    )
    assert arrivals(clinic.items("/clinic-days")[1]["visits"]) == [start]


def test_a_removed_day_stays_removed_and_a_stopped_template_keeps_booked_days(day, clinic, box):
    template = day.adopt("template")
    ok(clinic.delete(f"/clinic-days/{clinic.items('/clinic-days')[1]['id']}"))
    box.advance_to(at(4, 12))
    assert clinic.blocks()[0] == (at(10, 8), at(10, 12))
    ok(day.try_booking(day.refer("Ada", day.new), at(10, 8)))
    ok(clinic.delete(f"/clinic-templates/{template['id']}"))
    assert [each["id"] for each in clinic.items("/clinic-days")] == [day.id]
    assert day.free(17) == [at(17, 8)]


def test_a_template_needs_a_visit_type_for_each_pathway(day, clinic):
    ok(clinic.patch(f"/clinics/{day.clinic_id}", pathways=PATHWAYS | {"Odd": PATHWAYS["New"]}))
    clinic.add(f"{day.path}/visits", patient_id=clinic.add_patient("Ada"), pathway="Odd")
    assert "Odd needs a visit type" in day.try_adopting("template").text


def test_the_pages_say_what_adopting_does_and_show_the_rules(day, console):
    text = words(console.get(f"/clinics/searches/{day.search()['search_id']}"))
    for phrase in ("Bailey-Welch", "Equal spacing", "Whoever waits longest", "appointments move"):
        assert phrase in text
    day.adopt(spare={"New": 1})
    text = words(console.get(f"/clinics/days/{day.id}"))
    assert ("holds MRI 1" in text, "Free times" in text) == (True, True)


def test_a_visit_outside_any_calendar_keeps_its_patients_time(clinic):
    setup = {"resources": {"Doctor": 1}, "pathways": PATHWAYS}
    unit = clinic.add("/clinics", name="Day unit", timezone=ZONE.key, **setup)
    path = f"/clinic-days/{clinic.add('/clinic-days', clinic_id=unit, **window(3, 8, 12))}"
    scan, patient = clinic.booked_patient("Ada", 3, 8), 1
    visit = clinic.add(f"{path}/visits", patient_id=patient, pathway="New")
    found = clinic.finished(clinic.add(f"{path}/searches", time_limit=0.2))["result"]
    adopted = ok(clinic.post(f"/clinic-searches/{found['search_id']}/adopt", schedule=1))
    assert arrivals(adopted["visits"]) == [at(3, 9)]
    clinic.open_hours(3, 9, 10)
    booking = clinic.appointment_of(scan)["id"]
    assert "at a clinic day" in clinic.try_moving(booking, 3, 9).text
    too_soon = clinic.patch(f"/clinic-visits/{visit}", arrives_at=at(3, 8).isoformat())
    assert refusal(too_soon) == (409, "patient_elsewhere")
    ok(clinic.delete(f"/clinic-visits/{visit}"))
    ok(clinic.try_moving(booking, 3, 9))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_templates_days_stay_sound_whatever_clerks_do(day, clinic, box, console, seed):
    draw, room = random.Random(seed), len(day.adopt("template", spare={"Review": 4})["arrivals"])
    referrals = day.referrals + [
        day.refer(f"Q{n}", draw.choice([day.new, day.review])) for n in range(8)
    ]
    for _ in range(30):
        present = clinic.appointment_of(referral := draw.choice(referrals))
        start = draw.choice(day.free(3) + day.free(10) + [at(3, 11)]).isoformat()
        place = {"start": f"{clinic.scanner}/{start}", "sequence": 0}
        if present is None:
            reply = submit(console, f"/referrals/{referral}/book", **place)
        else:
            url = f"/appointments/{present['id']}/{draw.choice(['move', 'cancel'])}"
            [place["sequence"]] = re.findall(
                r'name="sequence" value="(\d+)"', console.get(url).text
            )
            reply = submit(console, url, **place)
        if (
            changes := re.search(r'name="changes" value="(.+?)"', reply.text)
        ) and draw.random() < 0.3:
            assert "Undone" in words(submit(console, "/appointments/undo", changes=changes[1]))
        listed = [arrivals(each["visits"]) for each in clinic.items("/clinic-days")[:2]]
        booked = map(start_of, clinic.items("/appointments", status="booked"))
        assert sorted(listed[0] + listed[1]) == sorted(booked)
        assert [len(listed[n]) + len(day.free(3 + 7 * n)) for n in (0, 1)] == [room, room]
        assert (clinic.conflicts(), broken_rules(box.service)) == ({}, [])


def test_of_clerks_who_race_for_one_opening_only_one_gets_it(day, clinic):
    day.adopt(spare={"Review": 1})
    [start], together = day.free(), Barrier(4)

    def book(referral):
        together.wait()
        return day.try_booking(referral, start).status_code

    with ThreadPoolExecutor(4) as clerks:
        assert sorted(clerks.map(book, [day.refer(name) for name in "ABCD"])) == [
            201,
            409,
            409,
            409,
        ]


def test_the_masters_visit_in_planned_time_is_listed_unless_it_is_at_an_opening(day, clinic):
    day.adopt(spare={"Review": 1})
    starts = [*day.free(), at(3, 11)]
    rows = [[f"M{n}", f"Master {n}", each.isoformat(), "Check-up"] for n, each in enumerate(starts)]
    imported(
        clinic, "appointments", [["mrn", "name", "start", "visit type"], *rows], keep_in_step=True
    )
    assert (day.free(), list(clinic.conflicts().values())) == ([], [["kept_for_others"]])
    assert set(starts) <= set(arrivals(day.visits()))


def test_a_patient_who_is_booked_close_to_another_visit_is_moved_no_closer(day, clinic):
    ok(clinic.try_moving(clinic.appointment_of(day.referrals[0])["id"], 3, 8))
    lab = Clinic(clinic.client, "Laboratory")
    lab.open_hours(3, 9, 9.5)
    lab.book(lab.refer(day.patient_of(day.referrals[0])), 3, 9)
    first = str(day.visits()[0]["id"])
    assert {each["arrivals"][first] for each in day.search()["front"]} == {0}


def with_second_doctor(day, clinic):
    clinic.open_hours(3, 8, 12, other := clinic.add_resource("Dr B"))
    ok(clinic.patch(f"/clinics/{day.clinic_id}", resources={"Doctor": 2}))
    return other


def test_a_second_doctor_does_not_see_the_first_ones_patients(day, clinic):
    with_second_doctor(day, clinic)
    assert day.search()["front"][-1]["completion_minute"] > 55  # They have 61 minutes of work.
    helped = day.search(extra_servers={"Doctor": 1})
    assert helped["front"][-1]["completion_minute"] < 45


def test_room_is_shared_between_the_doctors_who_are_there(day, clinic):
    other = with_second_doctor(day, clinic)
    template = day.adopt("template", spare={"Review": 6})
    theirs = [each for each in template["arrivals"] if each["resource_id"] == other]
    assert (len(theirs), template["resource_ids"]) == (6, [clinic.scanner, other])


def test_a_day_that_opens_again_gets_the_templates_openings(day, clinic, box):
    closed = clinic.add(
        "/closures", department_id=clinic.department, reason="Away", **window(24, 0, 24)
    )
    day.adopt("template")
    box.advance_to(at(5, 12))
    ok(clinic.delete(f"/closures/{closed}"))
    box.advance_to(box.now + timedelta(seconds=1))
    assert len(day.free(24)) == 4
