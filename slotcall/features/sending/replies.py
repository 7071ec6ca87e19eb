"""Texts that patients send back. Each is answered, and shown to staff.

No reply cancels a visit. One word is too little to go on, and CANCEL may mean only the texts.
"""

import re
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import Select, case, select

from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.booking import appointments, letters
from slotcall.core.departments.models import Department
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.routes import addresses_of
from slotcall.core.patients import opt_outs
from slotcall.core.patients.models import Channel, Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.sending import again, answers
from slotcall.features.sending.models import Meaning, TextReply

LONGEST, TEXTS_RECALLED = 1600, 30
ANSWERED_WITHIN = timedelta(weeks=1)

# Twilio acts on these itself, and answers them.
STOP_WORDS = {
    *("stop", "stopall", "unsubscribe", "cancel", "end", "quit", "optout", "revoke"),
    *("arret", "arrete", "arrett"),
}
START_WORDS = {"start", "unstop", "yes"}
YES_WORDS = {"yes", "y", "ok", "confirm", "confirmed", "oui", "confirmer", "si", "confirmo"}
NO_WORDS = {"no", "n", "non"}
_NOT_COMING = re.compile(
    r"\b(cancel|annul|anul|resched|can ?not\b|can ?t\b|won ?t\b|unable|not (able|coming)"
    r"|pas venir|(peux|pourrai|viendrai) pas|no (puedo|podre|voy|ire)\b)"
)
_COURTESIES = re.compile(r"\b(thanks|thank you|please|merci|gracias|por favor)\b")


def waiting() -> Select[TextReply]:
    """Those who may not come are first, as their time could go to someone else."""
    first = case((TextReply.meaning == Meaning.CANNOT_COME, 0), else_=1)
    return select(TextReply).where(TextReply.done_at.is_(None)).order_by(first, TextReply.id)


def note_done(tx: Transaction, reply_id: int) -> TextReply:
    reply = tx.locked(TextReply, reply_id)
    if reply.done_at is None:
        reply.done_at, reply.done_by = tx.now, tx.actor.name
        log.record(tx, "text_reply.done", reply.id)
    return reply


def settle(tx: Transaction, reply_id: int) -> bool:
    """After a move or a cancellation, which deals with "I cannot come", but with no question."""
    reply = tx.locked(TextReply, reply_id)
    if is_settled := reply.done_at is None and reply.meaning is Meaning.CANNOT_COME:
        note_done(tx, reply_id)
    return is_settled


def list_again(tx: Transaction, reply_id: int) -> None:
    reply = tx.locked(TextReply, reply_id)
    reply.done_at = reply.done_by = None
    log.record(tx, "text_reply.listed_again", reply.id)


def next_visits(tx: Transaction, number: str) -> list[Appointment]:
    """Of each patient who has this number, or whose carer has. The soonest is first."""
    ahead = select(Appointment).filter_by(status=AppointmentStatus.BOOKED).join(Referral)
    ahead = ahead.where(Appointment.start > tx.now).order_by(Appointment.start).limit(1)
    found = (
        tx.db.scalar(ahead.where(Referral.patient_id == each.id)) for each in _owners(tx, number)
    )
    return sorted(filter(None, found), key=lambda each: each.start)


def visit_meant(tx: Transaction, reply: TextReply) -> Appointment | None:
    """The one that they were texted about, or else their next. None if it is unclear who wrote."""
    if reply.is_shared or reply.patient_id is None:
        return None
    ahead = select(Appointment).join(Referral).where(Referral.patient_id == reply.patient_id)
    ahead = ahead.where(Appointment.status == AppointmentStatus.BOOKED, Appointment.end > tx.now)
    if reply.referral_id:
        ahead = ahead.where(Referral.id == reply.referral_id)
    return tx.db.scalar(ahead.order_by(Appointment.start).limit(1))


def receive(
    tx: Transaction, number: str, body: str, *, sid: str | None, opt_out_type: str | None
) -> str | None:
    """Return the answer. `opt_out_type` is Twilio's verdict, where its keywords are customised."""
    if sid and tx.db.scalar(select(TextReply.id).where(TextReply.sid == sid)):
        return None
    sent, visits = _lately_sent_to(tx, number), next_visits(tx, number)
    has_live_text = any(each.link_needed_until > tx.now for each in sent)
    is_an_answer = has_live_text or any(
        each.sent_at and each.sent_at > tx.now - ANSWERED_WITHIN for each in sent
    )
    if visits and not is_an_answer:
        sent = []
    reply = _new_reply(tx, number, body, sid, sent, visits)
    keyword = (opt_out_type or folded(body).strip(" .!\r\n")).lower()
    word = " ".join(re.findall(r"[\w?]+", _COURTESIES.sub("", folded(body))))
    reminded = _reminded(tx, sent) if word in YES_WORDS else []
    present = reply.referral.appointment if reply.referral else None
    coming = [present] if present and present.start > tx.now else []

    if keyword in STOP_WORDS:
        opt_outs.put(tx, number, stopped=True)
        reply.meaning = Meaning.STOP
    elif keyword in START_WORDS and (word != "yes" or opt_outs.is_stopped(tx, number)):
        opt_outs.put(tx, number, stopped=False)
        reply.meaning = Meaning.START
        for patient in opt_outs.owners(tx, number):
            again.follow_correction(tx, patient, set())
            again.resend_all(tx, Message.patient_id == patient.id)

    if reminded:
        reply.meaning = Meaning.CONFIRMED
        for appointment in reminded:
            appointments.confirm(tx, appointment)
    elif (has_live_text or visits) and _may_not_come(word, sent):
        if coming and not reply.is_shared:
            coming[0].confirmed_at = None
            if reply.meaning is Meaning.STOP:
                letters.send_not_cancelled(tx, coming[0], sent[0])
        reply.meaning = Meaning.CANNOT_COME

    if reply.meaning not in (Meaning.CANNOT_COME, Meaning.OTHER):
        reply.done_at = tx.now
    is_for_twilio = reply.meaning is Meaning.START or opt_outs.is_stopped(tx, number)
    answer = None if is_for_twilio else answers.write(tx, reply, reminded or coming)
    tx.db.add(reply)
    return answer


def _may_not_come(word: str, sent: Sequence[Message]) -> bool:
    """After an invitation, a no is more likely about that."""
    says_so = word in NO_WORDS or _NOT_COMING.search(word)
    return word == "cancel" or bool(says_so and not (sent and sent[0].kind == "invitation"))


def _owners(tx: Transaction, number: str) -> list[Patient]:
    cared_for = opt_outs.owners(tx, number, Patient.carer_phone)
    return list(dict.fromkeys([*opt_outs.owners(tx, number), *cared_for]))


def _lately_sent_to(tx: Transaction, number: str) -> list[Message]:
    """The latest first, and only for those whose number it still is."""
    sent = select(Message).filter_by(
        recipient=number, channel=Channel.SMS, status=MessageStatus.SENT
    )
    latest = sent.order_by(Message.sent_at.desc(), Message.id.desc()).limit(TEXTS_RECALLED)
    return [
        each
        for each in tx.db.scalars(latest).all()
        if each.patient
        and not each.patient.deceased
        and number in addresses_of(each.patient, tx.settings)
    ]


def _new_reply(
    tx: Transaction,
    number: str,
    body: str,
    sid: str | None,
    sent: Sequence[Message],
    visits: Sequence[Appointment],
) -> TextReply:
    """It has a referral only if that was texted about, as the answer may then give its link."""
    reply = TextReply(
        sid=sid,
        number=number,
        body=body[:LONGEST],
        meaning=Meaning.OTHER,
        received_at=tx.now,
        timezone="UTC",
    )
    if sent:
        last = sent[0]
        reply.patient, reply.referral = last.patient, last.referral
        reply.department_id, reply.timezone = last.department_id, last.timezone
        reply.is_shared = any(
            each.patient is not last.patient and each.link_needed_until > tx.now for each in sent
        )
    elif visits:
        department = visits[0].referral.department
        reply.patient, reply.is_shared = visits[0].referral.patient, len(visits) > 1
        reply.department_id, reply.timezone = department.id, department.timezone
    else:
        owners = _owners(tx, number)
        reply.patient, reply.is_shared = next(iter(owners), None), len(owners) > 1
        reply.timezone = (
            tx.db.scalar(select(Department.timezone).order_by(Department.id).limit(1)) or "UTC"
        )
    return reply


def _reminded(tx: Transaction, sent: Sequence[Message]) -> list[Appointment]:
    """What a yes confirms: one patient's visits on one day, if the last text reminded them."""
    reminders = [
        (each, each.referral)
        for each in sent
        if each.kind == "reminder" and each.referral and each.link_needed_until > tx.now
    ]
    if not reminders or reminders[0][0] is not sent[0]:
        return []
    tx.lock(Department, [referral.department_id for _message, referral in reminders])
    tx.lock(Patient, [referral.patient_id for _message, referral in reminders])
    tx.db.expire_all()
    last, *earlier = (
        letters.still_ahead(tx, referral, message.about or {}) for message, referral in reminders
    )
    unanswered = [each for each in earlier if each and each is not last and not each.confirmed_at]
    if last is None or any(
        each.referral.patient is not last.referral.patient for each in unanswered
    ):
        return []
    day_of = last.referral.department.today
    same_day = [each for each in unanswered if day_of(each.start) == day_of(last.start)]
    return sorted({last, *same_day}, key=lambda each: each.start)
