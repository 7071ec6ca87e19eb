"""What a patient is sent about one appointment."""

from collections.abc import Sequence

from slotcall.common.clock import in_words, length_in_words, long_date, spoken_time
from slotcall.common.language import gettext as _
from slotcall.common.language import speaking
from slotcall.core.booking.ics import calendar_file
from slotcall.core.booking.placing import Placed
from slotcall.core.messages import outbox
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.service import Transaction


def send_placed(tx: Transaction, placed: Placed) -> None:
    appointment, vacated = placed.appointment, placed.vacated
    referral, zone = appointment.referral, appointment.referral.department.zone
    with speaking(referral.patient.language):
        when = in_words(appointment.start, zone)
        if vacated is None:
            subject, news = (
                _("Your appointment is booked"),
                [_("Your appointment is on %(when)s.", when=when)],
            )
        elif vacated.start == appointment.start:
            subject = _("A change to your appointment")
            news = [
                _(
                    "Your appointment is still on %(when)s, "
                    "but in another room or with someone else.",
                    when=when,
                )
            ]
        else:
            subject = _("Your appointment has moved")
            news = [
                _("Your appointment is now on %(when)s.", when=when),
                _("It replaces the one on %(when)s.", when=in_words(vacated.start, zone)),
            ]
        kind = "moved" if vacated else "booked"
        _send(tx, [appointment], kind, subject, news + practical(referral) + _kept([placed]))


def send_itinerary(tx: Transaction, placed: Sequence[Placed], *, same_day: bool) -> None:
    booked = [each.appointment for each in placed]
    first, count = booked[0], len(booked)
    with speaking(first.referral.patient.language):
        day = long_date(first.referral.department.today(first.start))
        paragraphs = [
            _("You have %(count)d appointments on %(day)s.", count=count, day=day)
            if same_day
            else _("You have %(count)d appointments.", count=count)
        ]
        for number, each in enumerate(booked, 1):
            when = (spoken_time if same_day else in_words)(
                each.start, each.referral.department.zone
            )
            paragraphs.append(" ".join([f"{number}. {when}.", *practical(each.referral)]))
        _send(
            tx, booked, "itinerary", _("Your appointments are booked"), paragraphs + _kept(placed)
        )


def send_series(tx: Transaction, placed: Sequence[Placed]) -> None:
    """Each with any time that it left. A text gives only the first, as they might not all fit."""
    booked, count = [each.appointment for each in placed], len(placed)
    referral, zone = booked[0].referral, booked[0].referral.department.zone
    with speaking(referral.patient.language):
        subject = _("Your appointments are booked")
        news = _("We have booked %(count)d appointments for you.", count=count)
        times = _times(booked)
        for at, (appointment, left, _lost) in enumerate(placed):
            if left and left.start != appointment.start:
                subject = _("Your appointments have moved")
                news = _("These are now the times of %(count)d of your appointments.", count=count)
                times[at] += " " + _(
                    "It replaces the one on %(when)s.", when=in_words(left.start, zone)
                )
        first = _("The first is on %(when)s.", when=in_words(booked[0].start, zone))
        rest = practical(referral) + _kept(placed)
        brief = " ".join([f"{subject}.", first, *rest])
        _send(tx, booked, "itinerary", subject, [news, *times, *rest], brief)


def send_cancelled(tx: Transaction, cancelled: Sequence[Appointment]) -> None:
    """One appointment, or several of a series."""
    referral, count = cancelled[0].referral, len(cancelled)
    with speaking(referral.patient.language):
        if referral.status is not ReferralStatus.WAITING:
            what_next = _(
                "We will not book another one. If that is not what you expected, please contact us."
            )
        elif referral.on_hold:
            what_next = _("We will write to you when we are ready to give you a new time.")
        elif referral.displaced_at:
            what_next = _(
                "We are sorry: we cannot see you then. You are first in line for a new time."
            )
        else:
            what_next = _(
                "You are back on the waiting list, and we will write to you about a new time."
            )
        when = in_words(cancelled[0].start, referral.department.zone)
        subject, times = _("Your appointment is cancelled"), []
        news = _("Your appointment on %(when)s has been cancelled.", when=when)
        if count > 1:
            subject, times = _("Your appointments are cancelled"), _times(cancelled)
            news = _(
                "%(count)d of your appointments have been cancelled. The first was on %(when)s.",
                count=count,
                when=when,
            )
        _send(tx, cancelled, "cancelled", subject, [news, *times, what_next], f"{news} {what_next}")


def send_changed(tx: Transaction, appointment: Appointment, *, preparation: bool) -> None:
    """When a booked visit's length has changed, or how to prepare for it."""
    referral = appointment.referral
    with speaking(referral.patient.language):
        subject, when = (
            _("A change to your appointment"),
            in_words(appointment.start, referral.department.zone),
        )
        paragraphs = [
            _("Your appointment is still on %(when)s.", when=when),
            practical(referral)[0],
        ]
        if preparation:
            subject = _("How to prepare for your appointment")
            paragraphs.append(
                _("How to prepare for it has changed. Please open your link and read what to do.")
                if referral.instructions
                else _("You no longer need to do anything to prepare for it.")
            )
        _send(tx, [appointment], "changed", subject, paragraphs)


def send_reinstated(tx: Transaction, referral: Referral) -> None:
    with speaking(referral.patient.language):
        news = _("You are back on the waiting list, and we will write to you about a new time.")
        subject = _("You are on the waiting list")
        outbox.send(tx, referral, outbox.Letter("reinstated", subject, [news]))


def send_reminder(tx: Transaction, appointment: Appointment) -> None:
    referral = appointment.referral
    with speaking(referral.patient.language):
        paragraphs = [
            _(
                "Your appointment is on %(when)s.",
                when=in_words(appointment.start, referral.department.zone),
            ),
            *practical(referral),
            _("If you cannot come, please cancel, so that someone else can have the time."),
        ]
        subject = _("A reminder of your appointment")
        outbox.send(
            tx, referral, outbox.Letter("reminder", subject, paragraphs, None, appointment.start)
        )


def practical(referral: Referral) -> list[str]:
    """What to do to prepare is clinical, so it is only behind the link."""
    lines = [_("It takes about %(length)s.", length=length_in_words(referral.minutes))]
    if referral.instructions:
        lines.append(_("You need to prepare for this visit. Please open your link and read how."))
    return lines + where_to_come(referral.department.location)


def where_to_come(location: str | None) -> list[str]:
    return [_("Where to come: %(place)s.", place=location.rstrip("."))] if location else []


def _kept(placed: Sequence[Placed]) -> list[str]:
    """Without this, they would go on waiting to be brought forward."""
    lost = [each.appointment for each in placed if each.lost_kept_times]
    lines = [_("We no longer keep the times that you gave us.")] if lost else []
    if not all(each.referral.is_left_alone or each.combination_id for each in lost):
        lines.append(_("To come sooner, open your link and give them again."))
    return lines


def _times(sessions: Sequence[Appointment]) -> list[str]:
    return [
        f"{each.referral.session}. {in_words(each.start, each.referral.department.zone)}."
        for each in sessions
    ]


def _send(
    tx: Transaction,
    about: Sequence[Appointment],
    kind: str,
    subject: str,
    paragraphs: list[str],
    brief: str | None = None,
) -> None:
    calendars = "".join(calendar_file(each, tx.settings, tx.now) for each in about)
    until = max(each.end for each in about)
    letter = outbox.Letter(kind, subject, paragraphs, None, until, calendars, brief)
    outbox.send(tx, about[0].referral, letter)
