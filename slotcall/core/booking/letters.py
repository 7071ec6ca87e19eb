"""What a patient is sent about their appointments and their place on the list.

Each `..._now` writes a queued message afresh, or gives None if it is no longer true.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

from sqlalchemy import select

from slotcall.common.clock import in_words
from slotcall.common.language import gettext as _
from slotcall.common.language import speaking
from slotcall.core.booking import news
from slotcall.core.booking.placing import Placed
from slotcall.core.departments.models import Block
from slotcall.core.messages import outbox
from slotcall.core.messages.letter import Change, Letter, News
from slotcall.core.messages.models import Message
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction


def send_placed(tx: Transaction, placed: Iterable[Placed], *, together: bool = False) -> None:
    """`together` is for one patient's visits that were booked at once."""
    told = []
    for appointment, vacated, lost_kept_times in placed:
        more = [Change.KEPT_TIMES_ENDED] if lost_kept_times else []
        told.append(_told_place(appointment, vacated, more))
    _send(tx, told, together=together)
    if tx.silent:
        owed = [
            _told(each, details)
            for each, _news in told
            if (details := _unheard_details(tx, each.referral))
        ]
        _send(replace(tx, silent=False), owed)


def send_cancelled(tx: Transaction, cancelled: Iterable[Appointment]) -> None:
    _send(tx, [_told(each) for each in cancelled])


def send_changed(tx: Transaction, appointments: Iterable[Appointment], change: Change) -> None:
    _send(tx, [_told(each, [change]) for each in appointments])


def send_restored(
    tx: Transaction, appointment: Appointment, left: Block | None, *, corrects: bool
) -> None:
    """It stands as it did before a change. `left` is where that had put it, if anywhere."""
    _send(tx, [_told_place(appointment, left, [Change.CORRECTION] if corrects else [])])


def send_afresh(tx: Transaction, astray: Message) -> None:
    """The appointment as it stands, for someone whose only link has just ended."""
    if astray.referral and (present := _expected(tx, astray.referral)):
        outbox.follow_up(tx, astray, news.letter(tx, [_told(present, [Change.BOOKED])]))


def news_now(tx: Transaction, message: Message, unheard: Sequence[News]) -> Letter:
    own = message.referral.appointments if message.referral else []
    found = {each.uid: each for each in own}
    if others := {each.uid for each in unheard} - found.keys():
        more = tx.db.scalars(select(Appointment).where(Appointment.uid.in_(others)))
        found |= {each.uid: each for each in more}
    return news.letter(tx, [(found[each.uid], each) for each in unheard])


def send_reminder(tx: Transaction, appointment: Appointment) -> None:
    with speaking(appointment.referral.patient.language):
        outbox.send(tx, appointment.referral, _reminder(appointment))


def reminder_now(tx: Transaction, referral: Referral, about: Json) -> Letter | None:
    """Nobody is told to come and prepare until staff have decided about a hold."""
    present = still_ahead(tx, referral, about)
    return _reminder(present) if present and not (referral.on_hold and present.conflicts) else None


def send_not_cancelled(tx: Transaction, appointment: Appointment, answered: Message) -> None:
    """To whoever replied to that message: the patient, or their carer."""
    with speaking(appointment.referral.patient.language):
        outbox.follow_up(tx, answered, _not_cancelled(appointment))


def not_cancelled_now(tx: Transaction, referral: Referral, about: Json) -> Letter | None:
    present = still_ahead(tx, referral, about)
    return _not_cancelled(present) if present else None


def still_ahead(tx: Transaction, referral: Referral, about: Json) -> Appointment | None:
    """The appointment that a message named, if the patient is still expected then."""
    present = _expected(tx, referral)
    return present if present and _naming(present) == about else None


def send_reinstated(tx: Transaction, referral: Referral) -> None:
    with speaking(referral.patient.language):
        if letter := reinstated_now(tx, referral, {}):
            outbox.send(tx, referral, letter)


def reinstated_now(_tx: Transaction, referral: Referral, _about: Json) -> Letter | None:
    if referral.status is not ReferralStatus.WAITING:
        return None
    back = _("You are back on the waiting list, and we will write to you about a new time.")
    return Letter("reinstated", _("You are on the waiting list"), [back], is_owed=True)


def send_left(tx: Transaction, referral: Referral, *, by_choice: bool) -> None:
    with speaking(referral.patient.language):
        if letter := left_now(tx, referral, {"by_choice": by_choice}):
            outbox.send(tx, referral, letter)


def left_now(_tx: Transaction, referral: Referral, about: Json) -> Letter | None:
    if referral.status is not ReferralStatus.WITHDRAWN:
        return None
    paragraphs = [
        _("As you asked, we have taken you off our waiting list. We will not offer you any times.")
        if about["by_choice"]
        else _("We have taken you off our waiting list, and will not offer you any times."),
        _("If that was a mistake, or you need the visit after all, please contact us."),
    ]
    subject = _("You have left the waiting list")
    return Letter("left", subject, paragraphs, about=about, is_owed=not about["by_choice"])


def _reminder(appointment: Appointment) -> Letter:
    """A text must not say "cancel". Sent back, that word stops the texts and keeps the visit."""
    referral = appointment.referral
    when = in_words(appointment.start, referral.department.zone)
    facts = [_("Your appointment is on %(when)s.", when=when), *news.practical(referral)]
    asking = _(
        "Please tell us whether you will come. If you cannot, someone else can have the time."
    )
    return Letter(
        "reminder",
        _("A reminder of your appointment"),
        [*facts, asking],
        _("Confirm or cancel"),
        appointment.start,
        brief=[facts[0], *facts[2:], _("Reply YES if you will come. If you cannot, tell us here:")],
        about=_naming(appointment),
    )


def _not_cancelled(appointment: Appointment) -> Letter:
    when = in_words(appointment.start, appointment.referral.department.zone)
    paragraphs = [
        _("Your reply has stopped our text messages. It has not cancelled your appointment."),
        _("Your appointment is still on %(when)s.", when=when),
        _("If you cannot come, please open your link and cancel it. For texts again, reply START."),
    ]
    subject, label = _("Your appointment has not changed"), _("Confirm or cancel")
    about = _naming(appointment)
    return Letter("not_cancelled", subject, paragraphs, label, appointment.start, about=about)


def _expected(tx: Transaction, referral: Referral) -> Appointment | None:
    present = referral.appointment
    if present and present.status is AppointmentStatus.BOOKED and present.start > tx.now:
        return present
    return None


def _unheard_details(tx: Transaction, referral: Referral) -> frozenset[Change]:
    return outbox.unheard_details(tx, *(each.uid for each in referral.appointments))


def _naming(appointment: Appointment) -> Json:
    return {"uid": appointment.uid, "start": appointment.start.timestamp()}


def _told(
    appointment: Appointment, changes: Iterable[Change] = (), left: Sequence[datetime] = ()
) -> tuple[Appointment, News]:
    where = appointment.uid, appointment.referral.department.id, appointment.start
    return appointment, News(*where, appointment.stands, left, frozenset(changes))


def _told_place(
    appointment: Appointment, left: Block | None, more: Sequence[Change]
) -> tuple[Appointment, News]:
    """It is newly booked, has another time, or only another room."""
    if left and left.start != appointment.start:
        return _told(appointment, more, [left.start])
    return _told(appointment, [Change.ROOM if left else Change.BOOKED, *more])


def _send(tx: Transaction, told: news.Told, *, together: bool = False) -> None:
    """A series has one letter."""
    by_letter = defaultdict(list)
    for appointment, own in told:
        by_letter[None if together else appointment.referral.series_id or appointment].append(
            (appointment, own)
        )
    for some in by_letter.values():
        referral = some[0][0].referral
        with speaking(referral.patient.language):
            outbox.send(tx, referral, news.letter(tx, some))
