"""What staff should know first."""

from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import select

from slotcall.booking.blocks import slots_in
from slotcall.booking.models import Block
from slotcall.calls import opening, queries, rules
from slotcall.calls.models import Answer, Call, Invitation
from slotcall.departments.models import Department, Resource
from slotcall.departments.records import resources_of
from slotcall.exchange import changes, webhooks
from slotcall.exchange.models import Inbound, InboundStatus
from slotcall.jobs.models import Job, JobStatus
from slotcall.messages.models import Message, MessageStatus
from slotcall.patients.referrals import waiting_list
from slotcall.service import Transaction
from slotcall.theatre.models import TheatreDay

WORKER_SILENCE = timedelta(minutes=2)


class DepartmentSummary(NamedTuple):
    department: Department
    resources: list[Resource]
    free: list[Block]
    free_slots: int
    waiting: int
    call: Call | None
    answers: dict[Answer, int]
    unreached: int
    is_automatic: bool


class Trouble(NamedTuple):
    failed_messages: int
    delayed_messages: int
    workers_are_behind: bool
    failed_hl7: int
    stuck_webhooks: int
    tasks: int


def of_department(tx: Transaction, department: Department) -> DepartmentSummary:
    free = opening.usual_offer(tx, department)
    call = queries.under_way(tx, department.id)
    unanswered = Invitation.answer == Answer.NONE
    return DepartmentSummary(
        department=department,
        resources=resources_of(tx, department),
        free=free,
        free_slots=slots_in(free, department),
        waiting=tx.count(waiting_list(department.id)),
        call=call,
        answers=queries.answer_counts(tx, call) if call else {},
        unreached=tx.count(queries.unreached(call.id).where(unanswered)) if call else 0,
        is_automatic=rules.of(tx, department.id).is_automatic,
    )


def trouble(tx: Transaction) -> Trouble:
    long_ago = tx.now - WORKER_SILENCE
    pending = select(Message).where(Message.status == MessageStatus.PENDING)
    unsent = pending.where(Message.due_at < long_ago)
    unstarted = select(Job).where(Job.status == JobStatus.QUEUED, Job.created_at < long_ago)
    return Trouble(
        failed_messages=tx.count(select(Message).where(Message.status == MessageStatus.FAILED)),
        delayed_messages=tx.count(pending.where(Message.error.is_not(None))),
        workers_are_behind=bool(tx.count(unsent) or tx.count(unstarted)),
        failed_hl7=tx.count(select(Inbound).where(Inbound.status == InboundStatus.FAILED)),
        stuck_webhooks=tx.count(webhooks.stuck()),
        tasks=tx.count(changes.worklist()),
    )


def theatre_days(tx: Transaction) -> list[TheatreDay]:
    """Today's and tomorrow's that still have work."""
    near = TheatreDay.start.between(tx.now - timedelta(days=1), tx.now + timedelta(days=1.5))
    found = tx.db.scalars(select(TheatreDay).where(near).order_by(TheatreDay.start))
    return [day for day in found if day.having("waiting", "sent", "running")]
