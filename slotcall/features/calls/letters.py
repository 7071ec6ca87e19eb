"""What a patient is told about a call. Whoever is placed gets the calendar's own letter.

Each `..._now` writes a queued message afresh, or gives None if it is no longer true.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from sqlalchemy import select

from slotcall.common.clock import in_words
from slotcall.common.language import gettext as _
from slotcall.common.language import later, speaking
from slotcall.core.messages import outbox
from slotcall.core.messages.letter import Letter
from slotcall.core.messages.models import Message
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.calls import daytime
from slotcall.features.calls.models import Call, Trigger, Verdict

BETWEEN_BAD_NEWS = timedelta(weeks=1)
CALL_CANCELLED = later("We are sorry: we had to take back the times that we offered you.")
WHY_NOT_PLACED = {
    Verdict.OUTBID: later(
        "We are sorry: we could not give you any of the times you chose. "
        "More people asked for them than we had room for."
    ),
    Verdict.NO_FIT: later(
        "We are sorry: we could not give you any of the times you chose. "
        "They were not free, were too soon, or did not suit your visit."
    ),
    Verdict.UNMOVABLE: later("We are sorry: we could no longer move your appointment."),
    Verdict.ON_HOLD: later("We are sorry: we are not ready to give you a new time yet."),
    **dict.fromkeys(
        (Verdict.WITHDRAWN, Verdict.UNDONE), later("We have not booked any of the times you chose.")
    ),
}


def send_invitation(tx: Transaction, call: Call, referral: Referral) -> bool:
    """Say whether a message can carry it."""
    with speaking(referral.patient.language):
        return outbox.send(tx, referral, _invitation(call, referral))


def invitation_now(tx: Transaction, referral: Referral, about: Json) -> Letter | None:
    call = tx.get(Call, about["call_id"])
    may_move = not (referral.on_hold or referral.is_left_alone)
    if call.takes_answers(tx.now) and may_move and _stands_as_then(tx, referral, about):
        return _invitation(call, referral)
    return None


def _invitation(call: Call, referral: Referral) -> Letter:
    zone = referral.department.zone
    if present := referral.appointment:
        subject = _("You may be able to come sooner")
        news = _("Some times have come free before your appointment.")
        keeps = _("you keep your appointment on %(when)s", when=in_words(present.start, zone))
    else:
        subject = _("Appointment times have come free")
        news = _("You are on our waiting list, and some times have come free.")
        keeps = _("you keep your place on the waiting list")
    closes, needed_until = in_words(call.closes_at, zone), call.closes_at
    deadline = _("Please answer by %(when)s.", when=closes)
    fairness = _(
        "Answering first makes no difference: "
        "we share out the times by need, and then tell you the result."
    )
    if call.is_rolling:
        deadline = _("We next share them out on %(when)s, but you can answer later.", when=closes)
        fairness = _("We can also keep your answer for times that come free later.")
        needed_until = present.start if present else call.offer_until
    paragraphs = [
        f"{news} " + _("If you would like one, tell us which ones you could come to."),
        f"{deadline} {fairness}",
        _(
            "If you do not answer, or we cannot give you one of your times, %(keeps)s.",
            keeps=keeps,
        ),
    ]
    about = {"call_id": call.id, "booked_for": _booked_for(referral)}
    label, brief = _("See the times"), [news, deadline]
    return Letter("invitation", subject, paragraphs, label, needed_until, brief=brief, about=about)


def by_day(tx: Transaction, call: Call) -> Transaction:
    """An automatic round can be applied at night. Its news waits."""
    if call.trigger is Trigger.STAFF:
        return tx
    return replace(tx, send_from=daytime.of(tx, call.department).at_or_after(tx.now))


def send_unchanged(tx: Transaction, call: Call, why: Mapping[Referral, Verdict | None]) -> set[int]:
    """Without a verdict, the call was cancelled. Return the referrals that were written to."""
    spared, sending = set[int | None](), tx
    if call.is_rolling:
        sending = by_day(tx, call)
        told = select(Message.referral_id).where(
            Message.referral_id.in_([each.id for each in why]),
            Message.kind == "not_placed",
            Message.created_at > tx.now - BETWEEN_BAD_NEWS,
        )
        spared.update(tx.db.scalars(told))
    written = set()
    for referral, verdict in why.items():
        with speaking(referral.patient.language):
            letter = unchanged_now(
                tx, referral, {"why": verdict, "booked_for": _booked_for(referral)}
            )
            if letter and referral.id not in spared and outbox.send(sending, referral, letter):
                written.add(referral.id)
    return written


def unchanged_now(tx: Transaction, referral: Referral, about: Json) -> Letter | None:
    if not _stands_as_then(tx, referral, about):
        return None
    if present := referral.appointment:
        subject = _("Your appointment has not changed")
        when = in_words(present.start, referral.department.zone)
        standing = _("Your appointment is still on %(when)s.", when=when)
    else:
        subject = _("You are still on the waiting list")
        standing = _("You keep your place on the waiting list.")
    why = WHY_NOT_PLACED[about["why"]] if about["why"] else CALL_CANCELLED
    until = present.end if present else None
    return Letter("not_placed", subject, [_(why), standing], None, until, about=about)


def still_waiting_now(tx: Transaction, referral: Referral, _about: Json) -> Letter | None:
    """It is for the link, without which they could not take back the times that we keep."""
    until = availability.kept_until(tx, referral)
    if referral.status is not ReferralStatus.WAITING or until is None:
        return None
    subject = _("You are still on the waiting list")
    paragraphs = [_("You keep your place on the waiting list.")]
    return Letter("still_waiting", subject, paragraphs, _("Times that we keep for you"), until)


def _stands_as_then(tx: Transaction, referral: Referral, about: Json) -> bool:
    present = referral.appointment
    is_ahead = present.start > tx.now if present else referral.status is ReferralStatus.WAITING
    return is_ahead and _booked_for(referral) == about["booked_for"]


def _booked_for(referral: Referral) -> float | None:
    return referral.appointment.start.timestamp() if referral.appointment else None
