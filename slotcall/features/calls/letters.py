"""What a patient is told about a call. Whoever is placed gets the calendar's own letter."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from sqlalchemy import select

from slotcall.common.clock import in_words
from slotcall.common.language import gettext as _
from slotcall.common.language import later, speaking
from slotcall.core.messages import outbox
from slotcall.core.messages.models import Message
from slotcall.core.messages.routes import route_to
from slotcall.core.referrals.models import Referral, ReferralStatus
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
    Verdict.WITHDRAWN: later("We have not booked any of the times you chose."),
}


def send_invitation(tx: Transaction, call: Call, referral: Referral) -> None:
    zone = referral.department.zone
    with speaking(referral.patient.language):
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
            deadline = _(
                "We next share them out on %(when)s, but you can answer later.", when=closes
            )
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
        letter = outbox.Letter(
            "invitation",
            subject,
            paragraphs,
            _("See the times"),
            needed_until,
            brief=f"{news} {deadline}",
        )
        outbox.send(tx, referral, letter)


def by_day(tx: Transaction, call: Call) -> Transaction:
    """An automatic round can be applied at night. Its news waits."""
    if call.trigger is Trigger.STAFF:
        return tx
    return replace(tx, send_from=daytime.of(tx, call.department).at_or_after(tx.now))


def send_unchanged(tx: Transaction, call: Call, why: Mapping[Referral, str]) -> set[int]:
    """Return the referrals that were written to."""
    spared, sending = set[int | None](), tx
    if call.is_rolling:
        sending = by_day(tx, call)
        told = select(Message.referral_id).where(
            Message.referral_id.in_([each.id for each in why]),
            Message.kind == "not_placed",
            Message.created_at > tx.now - BETWEEN_BAD_NEWS,
        )
        spared.update(tx.db.scalars(told))
    written = [
        each for each in why if each.id not in spared and route_to(each.patient, tx.settings)
    ]
    for referral in written:
        _send_unchanged(sending, referral, why[referral])
    return {each.id for each in written}


def _send_unchanged(tx: Transaction, referral: Referral, why: str) -> None:
    with speaking(referral.patient.language):
        if present := referral.appointment:
            subject = _("Your appointment has not changed")
            when = in_words(present.start, referral.department.zone)
            standing = _("Your appointment is still on %(when)s.", when=when)
        elif referral.status is ReferralStatus.WAITING:
            subject = _("You are still on the waiting list")
            standing = _("You keep your place on the waiting list.")
        else:
            subject = _("We have not booked an appointment")
            standing = _(
                "You are no longer on our waiting list. If that is a surprise, please contact us."
            )
        needed_until = present.end if present else tx.now
        outbox.send(
            tx,
            referral,
            outbox.Letter("not_placed", subject, [_(why), standing], None, needed_until),
        )
