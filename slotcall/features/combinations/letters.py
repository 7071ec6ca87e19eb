"""What a patient is sent about several visits at once."""

from collections.abc import Sequence

from slotcall.common.clock import in_words, long_date, spoken_time
from slotcall.common.language import gettext as _
from slotcall.common.language import speaking
from slotcall.core.booking.ics import calendar_file
from slotcall.core.booking.letters import practical
from slotcall.core.messages import outbox
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Transaction


def send_choose(tx: Transaction, referrals: Sequence[Referral]) -> None:
    with speaking(referrals[0].patient.language):
        subject, news = _("Choose a time for your visit"), _("We are ready to book your visit.")
        if len(referrals) > 1:
            subject = _("Choose a day for your visits")
            news = _(
                "You need %(count)d visits, and we will try to fit them into one day.",
                count=len(referrals),
            )
        how = _(
            "Open your link to see the times that we can offer, and choose the one that suits you."
        )
        outbox.send(
            tx, referrals[0], outbox.Letter("choose", subject, [news, how], _("See the times"))
        )


def send_itinerary(tx: Transaction, booked: Sequence[Appointment], *, same_day: bool) -> None:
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
        calendars = "".join(calendar_file(each, tx.settings, tx.now) for each in booked)
        subject, until = _("Your appointments are booked"), booked[-1].end
        outbox.send(
            tx,
            first.referral,
            outbox.Letter("itinerary", subject, paragraphs, None, until, calendars),
        )
