"""Who has been asked enough for now. It goes by the patient, across departments."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, func, select

from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls import queries
from slotcall.features.calls.models import Answer, Invitation

MOST_IN_A_WEEK = 2
UNANSWERED_BEFORE_A_REST = 3
REST = timedelta(weeks=2)
REMEMBERED = timedelta(weeks=8)
LONG_AGO = datetime.min.replace(tzinfo=UTC)

_WEEK = timedelta(weeks=1)


@dataclass
class History:
    asked: list[tuple[datetime, int]] = field(default_factory=list)
    """When, and by which department."""
    last_contact: datetime = LONG_AGO
    unanswered: int = 0
    rests_until: datetime = LONG_AGO
    content_with: dict[int, datetime | None] = field(default_factory=dict)
    """By referral, the appointment that they lately said they would rather keep."""

    def allows(self, now: datetime, department_id: int, most_from_there: int | None) -> bool:
        this_week = [asker for at, asker in self.asked if at > now - _WEEK]
        return (
            now >= self.rests_until
            and len(this_week) < MOST_IN_A_WEEK
            and this_week.count(department_id) < (most_from_there or MOST_IN_A_WEEK)
        )

    def note_asking(self, at: datetime, department_id: int) -> None:
        self.asked.append((at, department_id))
        self.last_contact = max(at, self.last_contact)
        self.unanswered += 1
        if self.unanswered == UNANSWERED_BEFORE_A_REST:
            self.unanswered, self.rests_until = 0, at + REST

    def note_answer(self, at: datetime) -> None:
        self.last_contact = max(at, self.last_contact)
        self.unanswered, self.rests_until = 0, LONG_AGO


def histories(tx: Transaction, whose: ColumnElement[bool]) -> dict[int, History]:
    """By patient, for the referrals that `whose` picks. Calls opened by hand count too."""
    latest = func.coalesce(Invitation.answered_at, Invitation.phoned_at, Invitation.asked_at)
    rows = (
        select(Referral.patient_id, Referral.department_id, Invitation.referral_id, latest)
        .add_columns(Invitation.asked_at, Invitation.answer, Invitation.booked_for)
        .join_from(Referral, Invitation)
        .where(whose, latest > tx.now - REMEMBERED, queries.WAS_IN_TOUCH)
        .order_by(latest, Invitation.id)
    )
    found: dict[int, History] = defaultdict(History)
    for patient, department, referral, at, asked_at, answer, booked_for in tx.db.execute(rows):
        history = found[patient]
        if asked_at:
            history.note_asking(asked_at, department)
        if answer is not Answer.NONE:
            history.note_answer(at)
            said_no = answer is Answer.DECLINED and at > tx.now - REST
            history.content_with[referral] = booked_for if said_no else None
    return found
