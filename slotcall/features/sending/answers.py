"""What is texted back to a reply."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import select

from slotcall.common.clock import in_words
from slotcall.common.language import Language, speaking
from slotcall.common.language import gettext as _
from slotcall.core.departments.models import Department
from slotcall.core.messages import texts
from slotcall.core.referrals import links
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.sending.models import Meaning, TextReply

MOST_IN_AN_HOUR = 5
"""To one number, as some phones answer every text by themselves."""


def write(tx: Transaction, reply: TextReply, about: Sequence[Appointment]) -> str | None:
    """It is stored without its link. If it could be for someone else, it names nobody."""
    answered = select(TextReply).filter_by(number=reply.number).where(TextReply.answer.is_not(None))
    lately = answered.where(TextReply.received_at > tx.now - timedelta(hours=1))
    if tx.count(lately) >= MOST_IN_AN_HOUR:
        return None
    is_thanks = reply.meaning is Meaning.CONFIRMED
    referral = reply.referral if is_thanks or not reply.is_shared else None
    with speaking(reply.patient.language if reply.patient else Language.ENGLISH):
        sentences = " ".join(_sentences(tx, reply, referral, about))
        text = texts.signed(tx.settings, referral.patient if referral else None, sentences)
    if referral is None or is_thanks:
        reply.answer = text
        return text
    link = links.issue(tx, referral.id, about[0].end if about else tx.now, sent_to=reply.number)
    reply.answer = f"{text} [private link]"
    return f"{text} {link.url}"


def _sentences(
    tx: Transaction, reply: TextReply, referral: Referral | None, about: Sequence[Appointment]
) -> list[str]:
    times = [in_words(each.start, each.referral.department.zone) for each in about]
    if reply.meaning is Meaning.CONFIRMED:
        return [_("Thank you."), *(_("We will see you on %(when)s.", when=each) for each in times)]
    if reply.meaning is Meaning.CANNOT_COME and referral and times:
        return [
            _("Your appointment on %(when)s is still booked.", when=times[0]),
            _("If you cannot come, tell us here:"),
        ]
    phone = tx.get(Department, reply.department_id).phone if reply.department_id else None
    return [
        _("Your text has changed nothing yet. Our staff will read it, but maybe not today."),
        *[_("If you need help, ring us on %(phone)s.", phone=phone)] * bool(phone),
        *[_("To answer an offer, or to confirm or give up a visit, use your link.")]
        * bool(reply.referral),
    ]
