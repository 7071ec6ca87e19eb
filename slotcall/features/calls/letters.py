"""What a patient is told about a call. Whoever is placed gets the calendar's own letter."""

from slotcall.common.clock import in_words
from slotcall.common.language import gettext as _
from slotcall.common.language import later, speaking
from slotcall.core.messages import outbox
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.calls.models import Call, Verdict

CALL_CANCELLED = later("We are sorry: we had to take back the times that we offered you.")
WHY_NOT_PLACED = {
    Verdict.OUTBID: later(
        "We are sorry: we could not give you any of the times you chose. "
        "More people asked for them than we had room for."
    ),
    Verdict.NO_FIT: later(
        "We are sorry: none of the times you chose was both free and right for your visit."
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
        deadline = _("Please answer by %(when)s.", when=in_words(call.closes_at, zone))
        fairness = _(
            "Answering first makes no difference: "
            "we share out the times by need, and then tell you the result."
        )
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
            call.closes_at,
            brief=f"{news} {deadline}",
        )
        outbox.send(tx, referral, letter)


def send_unchanged(tx: Transaction, referral: Referral, why: str) -> None:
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
