"""Take each message once, and keep one that fails with its cause."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from hashlib import sha256

from sqlalchemy import bindparam, select

from slotcall.common.errors import Conflict, Refusal
from slotcall.core.audit import log
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Service, Transaction
from slotcall.features.exchange import mirror
from slotcall.features.exchange.hl7 import acks, ordering, parsing, registration
from slotcall.features.exchange.hl7.acks import Verdict
from slotcall.features.exchange.hl7.handling import Handling, NoInterest
from slotcall.features.exchange.hl7.parsing import Message, Rejected
from slotcall.features.exchange.hl7.scheduling import Scheduling
from slotcall.features.exchange.hl7.siu import Siu
from slotcall.features.exchange.identity import PatientInDoubt
from slotcall.features.exchange.models import Inbound, InboundStatus
from slotcall.features.exchange.schemas import Answers

Writing = Callable[[], AbstractContextManager[Transaction]]

_SAME_ID = select(Inbound).filter_by(sender=bindparam("sender"), control_id=bindparam("id"))
_PROCESSING = {"P": "production", "T": "training", "D": "debugging"}


def receive(
    service: Service, writing: Writing, body: bytes, department_id: int | None = None
) -> str:
    """Return the acknowledgement, once all that it promises is committed."""
    text = parsing.decoded(body)
    head = parsing.header_of(text)
    try:
        if head.kind == "ADT":
            with suppress(Rejected):
                registration.require_interest(service, Message(text))
        elif head.kind not in ("SIU", "", *ordering.KINDS):
            raise NoInterest(f"Slotcall does not use {head.kind[:10]} messages.")
        with writing() as tx:
            verdict = _take(mirror.copying(tx), head, text, department_id)
    except NoInterest as why:  # A sender that is refused may stop its whole queue.
        verdict = Verdict("A", str(why))
    return acks.write(head, verdict, service.clock())


def retry(tx: Transaction, inbound_id: int, answers: Answers) -> Inbound:
    tx = mirror.copying(tx)
    with suppress(Rejected):
        _handling(tx, tx.get(Inbound, inbound_id), answers).lock()
    inbound = _unapplied(tx, inbound_id)
    _try_again(tx, inbound, answers)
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
            _handling(tx, inbound, Answers()).identify()
        except PatientInDoubt as doubt:
            return doubt
    return None


def _take(tx: Transaction, head: Message, text: str, department_id: int | None) -> Verdict:
    """A message that failed before is tried again."""
    if department_id:
        tx.get(Department, department_id)
    if text.count("\r") >= parsing.MOST_SEGMENTS:  # Keep only enough to show why it is refused.
        text = "\r".join(text.split("\r", parsing.MOST_SEGMENTS + 1)[: parsing.MOST_SEGMENTS + 1])
    # A sender may stamp a message afresh when it repeats it, so the MSH segment does not count.
    content = head.event + text.partition("\r")[2] if head.control_id else text
    inbound = Inbound(
        sender=head.sender,
        control_id=head.control_id,
        digest=sha256(content.encode()).hexdigest(),
        event=f"{head.kind} {head.event}".strip()[:40],
        body=text,
        department_id=department_id,
        status=InboundStatus.FAILED,
        received_at=tx.now,
    )
    handling = None
    with suppress(Rejected):
        handling = _handling(tx, inbound, Answers())
        handling.lock()
    alike = _with_its_id(tx, inbound)
    if earlier := next((each for each in alike if each.digest == inbound.digest), None):
        if earlier.status is InboundStatus.APPLIED:
            return Verdict("A", earlier.cause)
        earlier.body, earlier.department_id = text, department_id
        return _try_again(tx, earlier, Answers())
    verdict = _attempt(tx, inbound, Answers(), alike, handling)
    tx.db.add(inbound)
    return verdict


def _with_its_id(tx: Transaction, inbound: Inbound) -> Sequence[Inbound]:
    return tx.db.scalars(_SAME_ID, {"sender": inbound.sender, "id": inbound.control_id}).all()


def _handling(tx: Transaction, inbound: Inbound, answers: Answers) -> Handling:
    kind = parsing.header_of(inbound.body).kind
    if kind == "SIU":
        return Scheduling(tx, Siu(inbound.body), inbound, answers)
    message = Message(inbound.body)
    if kind == "ADT":
        return registration.Registration(tx, message, inbound, answers)
    if kind in ordering.KINDS:
        return ordering.Ordering(tx, message, inbound, answers)
    raise Rejected("MSH-9 does not say what type of message this is.", 201)


def _unapplied(tx: Transaction, inbound_id: int) -> Inbound:
    inbound = tx.locked(Inbound, inbound_id)
    if inbound.status is InboundStatus.APPLIED:
        raise Conflict("This message has already been applied.")
    return inbound


def _try_again(tx: Transaction, inbound: Inbound, answers: Answers) -> Verdict:
    try:
        return _attempt(tx, inbound, answers, _with_its_id(tx, inbound))
    except NoInterest as why:
        inbound.status, inbound.cause = InboundStatus.DISMISSED, str(why)
        return Verdict("A", inbound.cause)


def _attempt(
    tx: Transaction,
    inbound: Inbound,
    answers: Answers,
    alike: Sequence[Inbound],
    handling: Handling | None = None,
) -> Verdict:
    """A new message is stored only after this, which saves writing it twice."""
    try:
        handling = handling or _handling(tx, inbound, answers)
        handling.label()
        handling.require_usable()
        _require_acceptable(tx, inbound, alike)
        handling.record_any_death()  # This holds even if the rest cannot be applied.
        with tx.db.begin_nested():
            appointment = handling.apply()
    except Rejected as refusal:
        inbound.cause = str(refusal)
        return Verdict("R", inbound.cause, refusal.error_code)
    except Refusal as refusal:
        inbound.cause = str(refusal)
        return Verdict("E", inbound.cause, 207)
    inbound.status = InboundStatus.APPLIED
    inbound.cause = " ".join(dict.fromkeys(handling.notes)) or None
    inbound.appointment_id = appointment.id if appointment else None
    tx.db.add(inbound)
    tx.db.flush()
    log.record(tx, "hl7_message.applied", inbound.id, appointment_id=inbound.appointment_id)
    if overtaking := handling.next_failed():
        _try_again(tx, overtaking, Answers())
    return Verdict("A", inbound.cause)


def _require_acceptable(tx: Transaction, inbound: Inbound, alike: Sequence[Inbound]) -> None:
    message = Message(inbound.body)
    if message.count("MSH") > 1:
        raise Rejected("Send one message at a time, with one PID segment.", 100)
    if not message.control_id:
        raise Rejected("MSH-10 has no control id.", 101)
    purpose, wanted = message.header.get(11).upper(), tx.settings.hl7_processing_id
    if purpose in _PROCESSING and purpose != wanted:
        raise Rejected(
            f"MSH-11 marks it for {_PROCESSING[purpose]}, and this is {_PROCESSING[wanted]}.", 202
        )
    if "\N{REPLACEMENT CHARACTER}" in message.first("PID").raw(5) or not (
        message.charset or inbound.body.isascii()
    ):
        declared = message.header.get(18)[:40] or "none"
        raise Rejected(f"It cannot be read in the character set of MSH-18: {declared}.", 103)
    if any(each.status is InboundStatus.APPLIED for each in alike):
        raise Rejected(
            f"The control id {message.control_id} was already used for a different message.", 205
        )
