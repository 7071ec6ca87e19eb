"""What a patient is told about a call. Whoever is placed gets the calendar's own letter."""

from slotcall.calls.models import Call, Verdict
from slotcall.clock import in_words
from slotcall.messages import outbox
from slotcall.patients.models import Referral, ReferralStatus
from slotcall.service import Transaction

CALL_CANCELLED = "We are sorry: we had to take back the times that we offered you."
WHY_NOT_PLACED = {
    Verdict.OUTBID: "We are sorry: we could not give you any of the times you chose. "
    "More people asked for them than we had room for.",
    Verdict.NO_FIT: "We are sorry: none of the times you chose was free, or came free.",
    Verdict.UNMOVABLE: "We are sorry: we could no longer move your appointment.",
    Verdict.WITHDRAWN: "We have not booked any of the times you chose.",
}


def send_invitation(tx: Transaction, call: Call, referral: Referral) -> None:
    zone = referral.department.zone
    if present := referral.appointment:
        subject = "You may be able to come sooner"
        news = "Some times have come free before your appointment."
        otherwise = f"you keep your appointment on {in_words(present.start, zone)}"
    else:
        subject = "Appointment times have come free"
        news = "You are on our waiting list, and some times have come free."
        otherwise = "you keep your place on the waiting list"
    paragraphs = [
        f"{news} If you would like one, tell us which ones you could come to.",
        f"Please answer by {in_words(call.closes_at, zone)}. Answering first makes no difference: "
        "we share out the times by need, and then tell you the result.",
        f"If you do not answer, or we cannot give you one of your times, {otherwise}.",
    ]
    letter = outbox.Letter("invitation", subject, paragraphs, "See the times", call.closes_at)
    outbox.send(tx, referral, letter)


def send_unchanged(tx: Transaction, referral: Referral, why: str) -> None:
    if present := referral.appointment:
        subject = "Your appointment has not changed"
        standing = (
            f"Your appointment is still on {in_words(present.start, referral.department.zone)}."
        )
    elif referral.status is ReferralStatus.WAITING:
        subject = "You are still on the waiting list"
        standing = "You keep your place on the waiting list."
    else:
        subject = "We have not booked an appointment"
        standing = (
            "You are no longer on our waiting list. If that is a surprise, please contact us."
        )
    needed_until = present.end if present else tx.now
    letter = outbox.Letter("not_placed", subject, [why, standing], "See the details", needed_until)
    outbox.send(tx, referral, letter)
