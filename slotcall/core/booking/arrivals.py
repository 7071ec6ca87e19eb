"""The letter that says when to arrive, for a visit that is no appointment."""

from collections.abc import Sequence
from datetime import timedelta
from zoneinfo import ZoneInfo

from slotcall.common.clock import in_words
from slotcall.common.language import gettext as _
from slotcall.core.booking import ics
from slotcall.core.booking.news import where_to_come
from slotcall.core.messages.letter import Change, Letter, News
from slotcall.core.patients.models import Patient
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction


def letter(
    tx: Transaction, patient: Patient, news: News, about: Json, zone: ZoneInfo, more: Sequence[str]
) -> Letter:
    """`about` has the `location`, `phone`, `minutes` and `sequence`. `more` follows the time."""
    when, end = in_words(news.start, zone), news.start + timedelta(minutes=about["minutes"])
    if news.stands:
        kind = "arrival"
        subject = _("Your arrival time has changed") if news.left else _("Your arrival time")
        paragraphs = [
            _("Please arrive on %(when)s.", when=when),
            *more,
            *[_("Please note that the place has changed.")] * (Change.PLACE in news.changes),
            *where_to_come(about["location"]),
        ]
    else:
        kind, subject = "cancelled", _("Your appointment is cancelled")
        paragraphs = [
            _("Your appointment on %(when)s has been cancelled.", when=when),
            *not_then_either(news, zone),
            *more,
            _("If that is not what you expected, please contact us."),
        ]
    entry = news.uid, about["sequence"], news.start, end, news.stands, patient.email
    calendar = ics.file_of(ics.Entry(*entry, about["location"]), tx.settings, tx.now)
    return Letter(
        kind,
        subject,
        paragraphs,
        None,
        end,
        calendar,
        about=about,
        news=[news],
        phone=about["phone"],
    )


def not_then_either(news: News, zone: ZoneInfo) -> list[str]:
    return [
        _("It had been moved from %(when)s, so do not come then either.", when=in_words(at, zone))
        for at in news.left
    ]
