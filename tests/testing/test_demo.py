from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import func, select

from slotcall import migrations
from slotcall.core.booking.models import Slot
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Service
from slotcall.features.calls import answers, chains, live, queries, rolling
from slotcall.features.calls import closing as call_closing
from slotcall.features.calls.models import Call
from slotcall.features.calls.schemas import BidIn
from slotcall.features.portal import entry, view
from slotcall.testing.demo import hospital
from slotcall.workers import tasks
from tests.support.clinic import broken_rules


@pytest.mark.parametrize(
    "now", ["2031-03-03T00:10", "2031-03-28T16:45", "2031-03-30T00:50", "2031-10-25T23:59"]
)
def test_on_any_day_the_visitor_gets_the_time_they_choose_and_sees_a_chain(tmp_path, now):
    now = datetime.fromisoformat(now).replace(tzinfo=UTC)
    with closing(Service(hospital.settings(tmp_path, "http://localhost"), lambda: now)) as service:
        migrations.migrate(service)
        service.wake = lambda wakeup: tasks.run(service, wakeup.job_id)
        tour = hospital.seed(service)
        with service.writing() as tx:
            assert tx.db.scalar(select(func.max(Slot.end))) > now + timedelta(weeks=5, days=4)
            assert queries.answer_counts(tx, tx.get(Call, tour.call))["bid"] > 10
            guest = entry.look_up(service, tour.link.rpartition("/")[2], "").referral_id
            before = live.of(tx, tx.get(Department, 1))
            assert before.chains
            assert before.to_ask
            assert before.call.closes_at > now
            assert view.of(tx, guest).call.invited
            answers.bid(tx, guest, BidIn(choices=view.of(tx, guest).call.times[-1:]))
            rolling.hold_round(tx, 1)
        with service.writing() as tx:
            chain = next(
                c for c in chains.latest(tx, 1, 9) if c.links[0].outcome.referral_id == guest
            )
            assert [link.outcome.verdict for link in chain.links] == ["moved", "moved", "booked"]
            call_closing.close(tx, tour.call)
        with service.reading() as tx:
            assert (
                sum(bool(each.placed_at) for each in tx.db.scalars(queries.outcomes(tour.call))) > 2
            )
        assert broken_rules(service) == []


def test_the_demo_ignores_a_real_installations_settings(tmp_path, monkeypatch):
    for name, scheme in [("DATABASE", "postgresql"), ("BROKER", "redis"), ("SMTP", "smtp")]:
        monkeypatch.setenv(f"SLOTCALL_{name}_URL", f"{scheme}://real.invalid")
    settings = hospital.settings(tmp_path, "http://localhost")
    assert settings.database_url is settings.broker_url is settings.smtp_url is None
