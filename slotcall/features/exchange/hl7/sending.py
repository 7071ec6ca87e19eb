"""Send our changes to the master: one at a time, and each until it is answered.

They go in order, but a department that is locked for long holds up only its own and its patients'.
"""

import logging
import re
import time
from collections.abc import Callable
from contextlib import closing
from datetime import timedelta

from sqlalchemy import Select, func, select, update
from sqlalchemy.orm import aliased

from slotcall.core.changes.models import Outbound, OutboundStatus
from slotcall.core.jobs import leases
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store import due, patience
from slotcall.core.store.service import Service, Transaction
from slotcall.features.exchange import links, write_back
from slotcall.features.exchange.hl7 import writing
from slotcall.features.exchange.hl7.acks import Verdict
from slotcall.features.exchange.hl7.master import Master
from slotcall.features.exchange.models import Direction

logger = logging.getLogger(__name__)

FIRST_RETRY, LONGEST_RETRY = timedelta(seconds=1), timedelta(seconds=30)
MOST_REJECTIONS = 3
"""AR can mean that the master is busy, so it is tried again before it counts as a refusal."""
_UNKNOWN_KEY, _DUPLICATE = 204, 205
# Not "duplicate booking", which is a refusal.
_HAD_IT = re.compile(
    r"duplicate( message| control| key|\W*$)|message.* already (been )?(processed|received)", re.I
)

_KEPT = "The master has answered, but other work, such as an import, has locked the calendar."


def _in_turn() -> Select[Outbound]:
    """Those with none before them in their department or for their patient, the next first.

    One that may be on its way stays first, even if an older one has since got its turn.
    """
    other, visit, referral = aliased(Outbound), aliased(Appointment), aliased(Referral)
    waits = other.status == OutboundStatus.WAITING
    oldest = select(func.min(other.id)).where(waits).group_by(other.department_id)
    earlier = (
        select(other.id)
        .join(visit, visit.id == other.appointment_id)
        .join(referral, referral.id == visit.referral_id)
        .where(waits, other.id < Outbound.id, referral.patient_id == Referral.patient_id)
    )
    own = select(Outbound).join(Outbound.appointment).join(Appointment.referral)
    own = own.where(Outbound.status == OutboundStatus.WAITING, Outbound.answer.is_(None))
    own = own.where(Outbound.id.in_(oldest), ~earlier.exists())
    return own.order_by(~Outbound.unanswered, Outbound.id)


NEXT = _in_turn().limit(1)
_FIRST = NEXT.with_only_columns(Outbound.id, Outbound.due_at).subquery()
DUE = select(_FIRST.c.id).where(_FIRST.c.due_at <= due.BY)
ANSWERED = select(Outbound.id).where(Outbound.answer.is_not(None))


def send_due(service: Service, stopping: Callable[[], bool] = lambda: False) -> None:
    """It connects only while there is something to send, as a master may take one connection."""
    while not stopping() and service.glance(DUE, due.at(service.clock())):
        try:
            master = Master(service.settings)
        except OSError as error:
            with service.writing() as tx:
                if change := _claim(tx):
                    _note_outage(tx, change.id, f"Could not connect: {error.strerror or error}.")
            return
        with closing(master):
            if not _send_all(service, master, stopping):
                return


def _send_all(service: Service, master: Master, stopping: Callable[[], bool]) -> bool:
    """Say whether to connect again at once."""
    while not stopping():
        with service.writing() as tx:
            if not (change := _claim(tx)):
                return False
            was_in_doubt, body = change.unanswered, change.body or writing.siu(tx, change)
            change.body, change.unanswered, change.may_echo, change.error = body, True, True, None
        try:
            verdict = master.answer_to(body, change.control_id, _Lease(service, change, stopping))
        except OSError as error:
            with service.writing() as tx:
                _note_outage(tx, change.id, f"It was sent, but {error.strerror or error}.")
            return False
        _take_answer(service, change, verdict, was_in_doubt=was_in_doubt)
        if master.has_hung_up():
            break
    return True


def _claim(tx: Transaction) -> Outbound | None:
    """It comes due again if this process dies. One that an import has locked is passed over."""
    tx.lock_names(["write-back"])  # Or this would also pass over one that another is claiming.
    change = tx.db.scalar(NEXT.with_for_update(of=Outbound, skip_locked=True))
    if change is None or change.due_at > tx.now:
        return None
    change.attempts, change.due_at = change.attempts + 1, leases.expiry(tx)
    return change


class _Lease:
    """Keeps other workers from sending it too, while the master thinks."""

    def __init__(self, service: Service, change: Outbound, stopping: Callable[[], bool]) -> None:
        self._service, self._id, self._stopping = service, change.id, stopping
        self._renewed = time.monotonic()

    def __call__(self) -> None:
        if self._stopping():
            raise InterruptedError("Slotcall was stopped before the answer came")
        if time.monotonic() - self._renewed > self._service.settings.job_lease_seconds / 3:
            with self._service.writing() as tx:
                own = update(Outbound).where(Outbound.id == self._id)
                tx.db.execute(own.values(due_at=leases.expiry(tx)))
            self._renewed = time.monotonic()


def _take_answer(service: Service, sent: Outbound, verdict: Verdict, *, was_in_doubt: bool) -> None:
    """If its locks are not to be had, it is kept for the sweep: asking again could get another."""
    event = f"SIU {writing.EVENTS[sent.action]}, answered A{verdict.letter}"
    try:
        with patience.of(patience.QUICK_JOB_SECONDS), service.writing() as tx:
            _settle(tx, write_back.locked(tx, sent.id), verdict, was_in_doubt=was_in_doubt)
            links.note(tx, Direction.OUT, message_at=tx.now, event=event)
    except patience.Busy:
        with service.writing() as tx:
            change = tx.locked(Outbound, sent.id)
            change.answer = {"verdict": verdict._asdict(), "was_in_doubt": was_in_doubt}
            if change.status is OutboundStatus.WAITING:
                change.error = _KEPT
            links.note(tx, Direction.OUT, message_at=tx.now, event=event)


def settle_if_answered(tx: Transaction, change_id: int) -> None:
    change = write_back.locked(tx, change_id)
    if kept := change.answer:
        change.answer = None
        _settle(tx, change, Verdict(**kept["verdict"]), was_in_doubt=kept["was_in_doubt"])


def _settle(tx: Transaction, change: Outbound, verdict: Verdict, *, was_in_doubt: bool) -> None:
    # If an earlier attempt got through, this is how the master says so.
    has_it = verdict.error_code == _DUPLICATE or bool(_HAD_IT.search(verdict.text or ""))
    has_it |= change.cancels and verdict.error_code == _UNKNOWN_KEY
    is_accepted = verdict.letter == "A" or (has_it and (was_in_doubt or not change.before))
    said = f"The master answered A{verdict.letter}{f': {verdict.text}' if verdict.text else '.'}"
    if change.status is not OutboundStatus.WAITING:
        if is_accepted and change.status is OutboundStatus.OVERTAKEN:
            change.error = "The master changed the appointment, and then accepted this as well."
            change.needs_staff = True
    elif is_accepted:
        write_back.accept(tx, change)
    else:
        change.unanswered, change.rejections = was_in_doubt, change.rejections + 1
        if verdict.letter == "R" and change.rejections < MOST_REJECTIONS:
            _put_off(tx, change, said)
        else:
            logger.warning("The master refused change %d", change.id)
            write_back.fail(tx, change, OutboundStatus.REFUSED, said)


def _note_outage(tx: Transaction, change_id: int, cause: str) -> None:
    logger.warning("The master did not take change %d. %s", change_id, cause)
    _put_off(tx, tx.locked(Outbound, change_id), cause)
    links.note(tx, Direction.OUT, error_at=tx.now, error=cause)


def _put_off(tx: Transaction, change: Outbound, cause: str) -> None:
    if change.status is OutboundStatus.WAITING:
        pause = min(FIRST_RETRY * 2 ** min(change.attempts - 1, 10), LONGEST_RETRY)
        change.error, change.due_at = cause, tx.now + pause
