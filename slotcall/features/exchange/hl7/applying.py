"""Take each message once, and keep one that fails with its cause."""

from contextlib import suppress
from hashlib import sha256

from sqlalchemy import select

from slotcall.common.errors import Conflict, Refusal
from slotcall.core.audit import log
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import mirror
from slotcall.features.exchange.hl7 import acks, parsing
from slotcall.features.exchange.hl7.acks import Verdict
from slotcall.features.exchange.hl7.parsing import Rejected
from slotcall.features.exchange.hl7.scheduling import Scheduling
from slotcall.features.exchange.hl7.siu import EVENTS, Siu
from slotcall.features.exchange.identity import PatientInDoubt
from slotcall.features.exchange.models import Inbound, InboundStatus
from slotcall.features.exchange.schemas import Answers

_PROCESSING = {"P": "production", "T": "training", "D": "debugging"}


def receive(tx: Transaction, body: bytes, department_id: int | None) -> str:
    """Return the acknowledgement. A message that failed before is tried again."""
    if department_id:
        tx.get(Department, department_id)
    text = parsing.decoded(body)
    head = parsing.header_of(text)
    if head.kind not in ("SIU", ""):  # A sender that is refused may stop its whole queue.
        unused = Verdict("A", f"Slotcall does not use {head.kind[:10]} messages.")
        return acks.write(head, unused, tx.now)
    if text.count("\r") >= parsing.MOST_SEGMENTS:  # Keep only enough to show why it is refused.
        text = "\r".join(text.split("\r", parsing.MOST_SEGMENTS + 1)[: parsing.MOST_SEGMENTS + 1])
    tx = mirror.begin(tx)
    # A sender may stamp a message afresh when it repeats it, so the MSH segment does not count.
    content = head.event + text.partition("\r")[2] if head.control_id else text
    known = {"sender": head.sender, "control_id": head.control_id}
    known["digest"] = sha256(content.encode()).hexdigest()
    inbound = tx.db.scalar(select(Inbound).filter_by(**known))
    if inbound is None:
        event = f"{head.kind} {head.event}".strip()[:40]
        inbound = Inbound(**known, event=event, status=InboundStatus.FAILED, received_at=tx.now)
        tx.db.add(inbound)
    verdict = Verdict("A", inbound.cause)
    if inbound.status is not InboundStatus.APPLIED:
        inbound.body, inbound.department_id = text, department_id
        verdict = _attempt(tx, inbound, Answers())
    return acks.write(head, verdict, tx.now)


def retry(tx: Transaction, inbound_id: int, answers: Answers) -> Inbound:
    tx = mirror.begin(tx)
    inbound = _unapplied(tx, inbound_id)
    _attempt(tx, inbound, answers)
    return inbound


def dismiss(tx: Transaction, inbound_id: int) -> Inbound:
    inbound = _unapplied(tx, inbound_id)
    inbound.status = InboundStatus.DISMISSED
    log.record(tx, "hl7_message.dismissed", inbound.id)
    return inbound


def doubt_about(tx: Transaction, inbound: Inbound) -> PatientInDoubt | None:
    """The question that staff must answer before it can be applied."""
    with suppress(Refusal):
        try:
            Scheduling(tx, Siu(inbound.body), inbound, Answers()).identify()
        except PatientInDoubt as doubt:
            return doubt
    return None


def _unapplied(tx: Transaction, inbound_id: int) -> Inbound:
    inbound = tx.locked(Inbound, inbound_id)
    if inbound.status is InboundStatus.APPLIED:
        raise Conflict("This message has already been applied.")
    return inbound


def _attempt(tx: Transaction, inbound: Inbound, answers: Answers) -> Verdict:
    tx.db.flush()
    try:
        scheduling = Scheduling(tx, Siu(inbound.body), inbound, answers)
        scheduling.label()
        _require_acceptable(tx, scheduling.message, inbound.body)
        scheduling.record_any_death()  # This holds even if the rest cannot be applied.
        with tx.db.begin_nested():
            appointment = scheduling.apply()
    except Rejected as refusal:
        inbound.cause = str(refusal)
        return Verdict("R", inbound.cause, refusal.error_code)
    except Refusal as refusal:
        inbound.cause = str(refusal)
        return Verdict("E", inbound.cause, 207)
    inbound.status, inbound.cause = InboundStatus.APPLIED, " ".join(scheduling.notes) or None
    inbound.appointment_id = appointment.id if appointment else None
    log.record(tx, "hl7_message.applied", inbound.id, appointment_id=inbound.appointment_id)
    if overtaking := scheduling.next_failed():
        _attempt(tx, overtaking, Answers())
    return Verdict("A", inbound.cause)


def _require_acceptable(tx: Transaction, message: Siu, text: str) -> None:
    if message.kind != "SIU" or message.event not in EVENTS:
        what = f"{message.kind} {message.event[:10]}".strip() or "of no type"
        raise Rejected(f"This is {what}. Slotcall takes SIU {', '.join(sorted(EVENTS))}.", 201)
    if message.count("MSH") > 1 or message.count("PID") > 1:
        raise Rejected("Send one message at a time, with one PID segment.", 100)
    if not message.control_id:
        raise Rejected("MSH-10 has no control id.", 101)
    purpose, wanted = message.header.get(11).upper(), tx.settings.hl7_processing_id
    if purpose in _PROCESSING and purpose != wanted:
        raise Rejected(
            f"MSH-11 marks it for {_PROCESSING[purpose]}, and this is {_PROCESSING[wanted]}.", 202
        )
    if "\N{REPLACEMENT CHARACTER}" in message.first("PID").raw(5) or not (
        message.charset or text.isascii()
    ):
        declared = message.header.get(18)[:40] or "none"
        raise Rejected(f"It cannot be read in the character set of MSH-18: {declared}.", 103)
    used = select(Inbound.id).filter_by(
        sender=message.sender, control_id=message.control_id, status=InboundStatus.APPLIED
    )
    if tx.db.scalar(used.limit(1)):
        raise Rejected(
            f"The control id {message.control_id} was already used for a different message.", 205
        )
