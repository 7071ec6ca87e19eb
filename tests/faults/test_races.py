import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from functools import partial
from itertools import permutations, product

import pytest
from sqlalchemy import select

from slotcall.core.booking import placing
from slotcall.core.store import patience
from slotcall.core.store.service import Transaction
from slotcall.features.calls import answers
from slotcall.features.calls.models import Call
from slotcall.features.combinations import requests
from slotcall.features.combinations.models import BookingRequest
from slotcall.features.sending.delivery import send_mail
from tests.support.clinic import Clinic, at, broken_rules, window
from tests.support.servers import PATIENCE


@pytest.fixture(autouse=True)
def _nobody_gives_way(monkeypatch):
    """Or a deadlock would end in a retry, and go unseen."""
    monkeypatch.setattr(patience, "BRIEF_SECONDS", PATIENCE)
    monkeypatch.setattr(patience, "QUICK_JOB_SECONDS", PATIENCE)


def together(*actions):
    barrier = threading.Barrier(len(actions))

    def run(action):
        barrier.wait()
        return action()

    with ThreadPoolExecutor(len(actions)) as pool:
        return list(pool.map(run, actions))


def statuses(*actions):
    return Counter(reply.status_code for reply in together(*actions))


@pytest.mark.parametrize("locks", [True, False])
def test_one_slot_goes_to_one_of_many_even_without_locks(clinic, monkeypatch, locks):
    clinic.open_hours(1, 9, 9.5)
    referrals = [clinic.refer(f"P{number}") for number in range(12)]
    if not locks:
        monkeypatch.setattr(Transaction, "lock", lambda *_, **__: None)
    assert statuses(*(lambda r=r: clinic.try_booking(r, 1, 9) for r in referrals)) == {
        201: 1,
        409: 11,
    }


@pytest.mark.parametrize("box", ["postgresql"], indirect=True)
@pytest.mark.parametrize(("locks", "expected"), [(False, {201: 2}), (True, {201: 1, 409: 1})])
def test_the_patient_lock_stops_two_departments_booking_one_hour(
    clinic, monkeypatch, locks, expected
):
    lab, ada = Clinic(clinic.client, "Lab"), clinic.add_patient("Ada")
    clinic.open_hours(1, 9, 10)
    lab.open_hours(1, 9, 10)
    scan, test = clinic.refer(ada), lab.refer(ada)
    both_have_checked, check = threading.Barrier(2), placing.require_patient_free

    def check_then_meet(*arguments):
        check(*arguments)
        with suppress(threading.BrokenBarrierError):  # Under the lock, the other never comes.
            both_have_checked.wait(timeout=0.5 if locks else PATIENCE)

    monkeypatch.setattr(placing, "require_patient_free", check_then_meet)
    if not locks:
        monkeypatch.setattr(Transaction, "lock", lambda *_, **__: None)
    assert (
        statuses(lambda: clinic.try_booking(scan, 1, 9), lambda: lab.try_booking(test, 1, 9))
        == expected
    )


def test_one_referral_is_booked_once(clinic):
    clinic.open_hours(1, 9, 13)
    ada = clinic.refer("Ada")
    assert statuses(*(lambda h=h: clinic.try_booking(ada, 1, h) for h in range(9, 13))) == {
        201: 1,
        409: 3,
    }


def test_overlapping_slots_are_added_once(clinic):
    spans = [window(1, 9 + shift / 4, 11 + shift / 4) for shift in range(6)]
    adding = (lambda s=s: clinic.post("/slots", resource_id=clinic.scanner, **s) for s in spans)
    assert statuses(*adding) == {201: 1, 409: 5}


def test_a_move_and_a_cancellation_leave_no_slot_held(clinic):
    clinic.open_hours(1, 9, 11)
    ada = clinic.refer("Ada")
    for _ in range(5):
        booked = clinic.book(ada, 1, 9)
        together(
            lambda b=booked: clinic.try_moving(b, 1, 10),
            lambda b=booked: clinic.post(f"/appointments/{b}/cancel"),
        )
        assert clinic.blocks() == [(at(1, 9), at(1, 11))]


def test_a_call_is_opened_once_and_closed_once(clinic, box):
    clinic.open_hours(1, 9, 10)
    clinic.refer("Ada")
    assert statuses(*[clinic.try_opening_call] * 4) == {201: 1, 409: 3}
    box.now = at(0, 18)
    together(*[lambda: clinic.post("/calls/1/close"), lambda: box.tick("deadlines")] * 3)
    actions = [entry["action"] for entry in clinic.items("/audit", subject="call")]
    assert actions == ["call.opened", "call.closed", "call.applied"]


def test_an_answer_that_races_the_close_is_either_refused_or_in_the_round(clinic):
    clinic.open_hours(1, 9, 17)
    referrals = [clinic.refer(f"P{number}") for number in range(12)]
    call = clinic.open_call()
    bids = [lambda r=r: clinic.try_bidding(r, window(1, 9, 17)) for r in referrals]

    def bid_then_close():
        reply = bids[0]()
        clinic.close(call)
        return reply

    replies = together(bid_then_close, *bids[1:])
    assert {reply.status_code for reply in replies} <= {200, 409}
    accepted = [r for r, reply in zip(referrals, replies, strict=True) if reply.is_success]
    assert clinic.verdicts(call) == dict.fromkeys(accepted, "booked")


@pytest.mark.parametrize("box", ["postgresql"], indirect=True)
@pytest.mark.parametrize("locks", [False, True])
def test_the_call_lock_keeps_an_accepted_answer_from_missing_the_round(clinic, monkeypatch, locks):
    clinic.open_hours(1, 9, 10)
    ada = clinic.refer("Ada")
    call = clinic.open_call()
    accepted, applied = threading.Event(), threading.Event()

    def pause_before_writing(*_):
        accepted.set()
        # Under the lock, the round cannot come.
        applied.wait(timeout=0.5 if locks else PATIENCE)

    def close():
        accepted.wait(timeout=PATIENCE)
        clinic.close(call)
        applied.set()

    monkeypatch.setattr(answers, "_require_fit", pause_before_writing)
    if not locks:
        monkeypatch.setattr(answers, "_STATUS_UNDER_LOCK", select(Call.status))
    together(lambda: clinic.bid(ada, window(1, 9, 10)), close)
    assert clinic.verdicts(call) == ({ada: "booked"} if locks else {})


def test_two_senders_share_the_outbox_without_repeats(clinic, service, mailbox):
    clinic.open_hours(1, 9, 10)
    for number in range(20):
        clinic.refer(f"P{number}")
    clinic.open_call()
    service.settings = service.settings.model_copy(update={"smtp_url": mailbox.url})
    together(*[lambda: send_mail(service)] * 2)
    assert len(mailbox.messages) == len({mail["To"] for mail in mailbox.messages}) == 20


def test_clerks_who_race_for_overlapping_combinations_never_deadlock_or_double_book(hospital, box):
    hospital.open_days(1, hours=(8, 12))
    asked = []
    for number, clinics in enumerate(permutations(hospital.all)):
        asked.append(hospital.ask(hospital.refer(f"P{number}", *clinics)))
        box.now += timedelta(minutes=6)  # The hold lapses, so the next is offered the same times.
    replies = statuses(*(lambda each=each: hospital.try_choosing(each) for each in asked))
    assert replies.keys() == {200, 409}
    booked = hospital.booked()
    assert (
        len({(each["resource_id"], each["start"]) for each in booked})
        == len(booked)
        == 3 * replies[200]
    )


def test_searches_at_one_moment_never_hold_the_same_time(hospital):
    hospital.open_days(1, 2, hours=(8, 14))
    patients = [hospital.refer(f"P{n}", *each) for n, each in enumerate(permutations(hospital.all))]
    found = together(*(lambda each=each: hospital.ask(each, count=1) for each in patients))
    assert statuses(*(lambda each=each: hospital.try_choosing(each) for each in found)) == {200: 6}


def test_cancelling_a_combination_from_both_ends_never_deadlocks(hospital):
    hospital.open_days(1)
    referrals = hospital.refer("Ada")
    for _ in range(4):
        paths = [f"/appointments/{each['id']}/cancel" for each in hospital.book(referrals)]
        cancelling = (lambda path=path: hospital.lab.post(path, rest="cancel") for path in paths)
        assert statuses(*cancelling) == {200: 1, 409: 2}


@pytest.mark.parametrize("box", ["postgresql"], indirect=True)
def test_a_request_sees_what_changed_while_it_waited_for_its_locks(hospital, service):
    hospital.open_days(1)
    lab, scan = hospital.refer("Ada", hospital.lab, hospital.imaging)
    request_id = hospital.ask([lab, scan])["id"]
    with service.writing() as tx:
        seen_before = tx.get(BookingRequest, request_id).referrals
        hospital.imaging.book(scan, 1, 8)
        assert requests.locked(tx, request_id).referrals == seen_before
        assert (seen_before[1].status, seen_before[1].appointment.start) == ("booked", at(1, 8))


@pytest.mark.parametrize("box", ["postgresql"], indirect=True)
def test_nothing_that_races_a_death_outlives_it(service, hospital, theatre):
    clinic, surgeon = hospital.imaging, theatre.surgeon("Ames")
    clinic.open_hours(1, 8, 16)
    for number in range(8):
        patient = clinic.add_patient(f"P{number}")
        waiting, surgery = clinic.refer(patient), {"procedure": "Hip", "mean_minutes": 30}
        need = {"department_id": hospital.lab.department, "priority": 1, "minutes": 30}
        died, *others = together(
            partial(clinic.patch, f"/patients/{patient}", deceased=True),
            partial(clinic.try_booking, waiting, 1, 8 + number),
            partial(clinic.post, "/referrals", patient_id=patient, **need),
            partial(
                clinic.post,
                f"{theatre.path}/surgeries",
                patient_id=patient,
                surgeon_id=surgeon,
                **surgery,
            ),
        )
        assert died.status_code == 200
        assert {each.status_code for each in others} <= {201, 409}
    assert broken_rules(service) == []


def test_two_suites_cannot_start_one_surgeon_at_once(clinic, theatre):
    suites = theatre, type(theatre)(clinic, name="Day unit", surgeons=theatre.surgeons)
    for number in range(6):
        listed = [each.list(f"Hip {number}", "Ames") for each in suites]
        for suite, surgery in zip(suites, listed, strict=True):
            suite.tap(surgery, "send", room_id=suite.ash)
        assert statuses(*(partial(theatre.tap, each, "start") for each in listed)) == {
            200: 1,
            409: 1,
        }
        for surgery, step in product(listed, ("end", "cancel")):
            theatre.tap(surgery, step)


def test_two_series_that_want_one_time_are_each_booked_whole_or_not_at_all(clinic):
    for day in (1, 8, 15, 22):
        clinic.open_hours(day, 9, 9.5)
    ada, ben = clinic.refer("Ada"), clinic.refer("Ben")
    raced = statuses(lambda: clinic.try_series(ada, 1, 9), lambda: clinic.try_series(ben, 8, 9))
    assert (raced, len(clinic.items("/appointments"))) == ({201: 1, 409: 1}, 3)
