"""What a patient is sent about several visits at once."""

from collections.abc import Sequence

from slotcall.booking.ics import calendar_file
from slotcall.booking.models import Appointment
from slotcall.clock import in_words, length_in_words, long_date, spoken_time
from slotcall.messages import outbox
from slotcall.patients.models import Referral
from slotcall.service import Transaction


def send_choose(tx: Transaction, referrals: Sequence[Referral]) -> None:
    several = len(referrals) > 1
    subject = f"Choose a {'day for your visits' if several else 'time for your visit'}"
    paragraphs = [
        f"You need {len(referrals)} visits, and we will try to fit them into one day."
        if several
        else "We are ready to book your visit.",
        "Open your link to see the times that we can offer, and choose the one that suits you.",
    ]
    outbox.send(tx, referrals[0], outbox.Letter("choose", subject, paragraphs, "Choose", tx.now))


def send_itinerary(tx: Transaction, booked: Sequence[Appointment], *, same_day: bool) -> None:
    first = booked[0]
    day = long_date(first.referral.department.today(first.start))
    paragraphs = [f"You have {len(booked)} appointments{f' on {day}' if same_day else ''}."]
    for number, appointment in enumerate(booked, 1):
        referral, department = appointment.referral, appointment.referral.department
        when = (spoken_time if same_day else in_words)(appointment.start, department.zone)
        where = f" Where to come: {department.location}" if department.location else ""
        paragraphs.append(
            f"{number}. {when}, for about {length_in_words(referral.minutes)}.{where}"
        )
    paragraphs.append("Open the attached files to put them in your calendar.")
    calendars = "".join(calendar_file(each, tx.settings, tx.now) for each in booked)
    subject, until = "Your appointments are booked", booked[-1].end
    letter = outbox.Letter("itinerary", subject, paragraphs, "See the details", until, calendars)
    outbox.send(tx, first.referral, letter)
