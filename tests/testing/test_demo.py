from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta

import holidays
import pytest
from sqlalchemy import func, select

from slotcall import migrations
from slotcall.core.audit.models import AuditEntry
from slotcall.core.booking import eligibility
from slotcall.core.booking.models import Slot
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import departments
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.referrals.referrals import waiting_list
from slotcall.core.store.service import Service
from slotcall.features.calls import answers, chains, live, queries, rolling
from slotcall.features.calls import closing as call_closing
from slotcall.features.calls.models import Call
from slotcall.features.calls.schemas import BidIn
from slotcall.features.clinic_day.models import ClinicDay
from slotcall.features.combinations import requests
from slotcall.features.combinations.models import BookingRequest
from slotcall.features.combinations.schemas import RequestIn
from slotcall.features.overview import to_do
from slotcall.features.portal import entry, view
from slotcall.features.sending import replies
from slotcall.features.theatre.models import TheatreDay
from slotcall.testing.demo import hospital
from slotcall.testing.demo.open_days import day_of
from slotcall.workers import tasks
from tests.support.clinic import broken_rules

pytestmark = pytest.mark.slow

IMAGING = 1
MOMENTS = {
    "a working morning with Christmas ahead": "2026-12-14T11:00",
    "Christmas Day": "2031-12-25T10:30",
    "the night that the clocks go forward": "2031-03-30T00:50",
    "late on Easter Monday": "2031-04-14T22:59",
}


@pytest.mark.parametrize("now", MOMENTS.values(), ids=MOMENTS)
def test_on_any_day_the_hospital_is_believable_and_the_tour_works(tmp_path, now):
    """One test, since each seeding takes seconds."""
    now = datetime.fromisoformat(now).replace(tzinfo=UTC)
    with closing(Service(hospital.settings(tmp_path, "http://localhost"), lambda: now)) as service:
        migrations.migrate(service)
        service.wake = lambda wakeup: tasks.run(service, wakeup.job_id)
        tour = hospital.seed(service)
        assert broken_rules(service) == []
        with service.reading() as tx:
            check_days_off(tx)
            check_history(tx)
            check_theatre_lists(tx)
            check_work_for_the_desk(tx)
        follow_the_tour(service, tour)
        with service.reading() as tx:
            check_the_waiting_can_be_booked(tx)
        assert broken_rules(service) == []


def is_a_day_off(instant):
    day = day_of(instant)
    return day.weekday() > 4 or day in holidays.country_holidays("GB", "ENG", day.year)


def check_days_off(tx):
    assert {each.holidays for each in departments(tx)} == {"GB-ENG"}
    planned = select(TheatreDay.start).where(TheatreDay.name != "Emergency list")
    for starts in (select(Slot.start), select(Appointment.start), select(ClinicDay.start), planned):
        one_a_day = {day_of(each): each for each in tx.db.scalars(starts)}
        assert not list(filter(is_a_day_off, one_a_day.values()))


def check_history(tx):
    past = select(Appointment.status).where(Appointment.end < tx.now - timedelta(hours=1))
    ended = Counter(tx.db.scalars(past))
    assert ended.keys() == {"completed", "no_show", "cancelled"}
    assert 0.03 < ended["no_show"] / ended.total() < 0.09
    missed = tx.db.scalars(select(Appointment).filter_by(set_aside=True).limit(1)).one()
    about = AuditEntry.details["referral_id"].as_integer() == missed.referral_id
    about |= (AuditEntry.subject == "referral") & (AuditEntry.subject_id == missed.referral_id)
    story = tx.db.scalars(select(AuditEntry).where(about).order_by(AuditEntry.id).limit(5)).all()
    assert [each.action.partition(".")[2] for each in story] == [
        *("added", "booked", "attendance_marked", "set_aside", "booked")
    ]
    assert {each.actor_kind for each in story} == {"user"}
    assert tx.db.scalar(select(func.max(AuditEntry.at))) <= tx.now
    assert all(email.isascii() for email in filter(None, tx.db.scalars(select(Patient.email))))


def check_theatre_lists(tx):
    later = tx.get(TheatreDay, 2)
    before_it = select(Referral.patient_id).join(Appointment)
    before_it = before_it.where(Appointment.start.between(tx.now, later.start))
    assert {each.patient_id for each in later.surgeries} <= set(tx.db.scalars(before_it))


def check_work_for_the_desk(tx):
    kinds = {each.kind for each in to_do.of(tx, [], []).items}
    assert kinds >= {"tell", "letters", "reply", "displaced", "breach"}
    texts = tx.db.scalars(replies.waiting()).all()
    assert [each.meaning for each in texts if each.patient] == ["cannot_come", "other"]
    waiting = tx.db.scalars(waiting_list(IMAGING)).all()
    assert sum(bool(each.displaced_at) for each in waiting) == 2
    assert any(each.due_on and each.due_on < day_of(tx.now) for each in waiting)


def follow_the_tour(service, tour):
    with service.writing() as tx:
        assert queries.answer_counts(tx, tx.get(Call, tour.call))["bid"] > 10
        guest = entry.look_up(service, tour.link.rpartition("/")[2], "").referral_id
        before = live.of(tx, tx.get(Department, IMAGING))
        assert before.chains
        assert before.to_ask
        assert before.call.closes_at > tx.now
        assert view.of(tx, guest).call.invited
        answers.bid(tx, guest, BidIn(choices=view.of(tx, guest).call.times[-1:]))
        rolling.hold_round(tx, IMAGING)
    with service.writing() as tx:
        latest = chains.latest(tx, IMAGING, 9)
        # The visitor may take a time that a move of yesterday left, and so join its chain.
        ends = ([link.outcome for link in each.links[-3:]] for each in latest)
        chain = next(each for each in ends if each[0].referral_id == guest)
        assert [outcome.verdict for outcome in chain] == ["moved", "moved", "booked"]
        call_closing.close(tx, tour.call)
        three = tx.db.scalars(select(Referral.id).filter_by(patient_id=tour.three_visits)).all()
        request = requests.ask(tx, RequestIn(referral_ids=three))
    with service.reading() as tx:
        assert tx.get(BookingRequest, request.id).options[0]["same_day"]
        assert sum(bool(each.placed_at) for each in tx.db.scalars(queries.outcomes(tour.call))) > 2


def check_the_waiting_can_be_booked(tx):
    waiting = [each for each in tx.db.scalars(waiting_list(IMAGING)) if not each.on_hold]
    assert len(waiting) > 10
    assert all(eligibility.free_starts(tx, each, [], tx.now) for each in waiting)


def test_the_demo_ignores_a_real_installations_settings(tmp_path, monkeypatch):
    for name, scheme in [("DATABASE", "postgresql"), ("BROKER", "redis"), ("SMTP", "smtp")]:
        monkeypatch.setenv(f"SLOTCALL_{name}_URL", f"{scheme}://real.invalid")
    settings = hospital.settings(tmp_path, "http://localhost")
    assert settings.database_url is settings.broker_url is settings.smtp_url is None
