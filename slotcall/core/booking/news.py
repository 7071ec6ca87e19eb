"""The words for what is new about a patient's appointments. Call these in their language."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from slotcall.common.clock import in_words, length_in_words, long_date, spoken_time
from slotcall.common.language import gettext as _
from slotcall.common.spelling import folded
from slotcall.core.booking import together
from slotcall.core.booking.ics import calendar_file
from slotcall.core.messages.letter import Change, Letter, News, Online, Sealed
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.service import Transaction

Told = Sequence[tuple[Appointment, News]]


class _Words(NamedTuple):
    kind: str
    subject: str
    paragraphs: list[str]
    brief: list[str] | None = None

    def ending_with(self, lines: list[str]) -> "_Words":
        brief = self.brief and self.brief + lines
        return self._replace(paragraphs=self.paragraphs + lines, brief=brief)


def letter(tx: Transaction, told: Told) -> Letter:
    """They are all cancelled, or none is. Several are a series, or were booked together."""
    appointments = [appointment for appointment, _news in told]
    if not told[0][1].stands:
        words = _cancelled(told)
    else:
        is_series = len({each.referral.series_id or each for each in appointments}) == 1
        words = _one(*told[0]) if len(told) == 1 else (_series if is_series else _itinerary)(told)
        words = words.ending_with(_kept(tx, told))
    words = words.ending_with(_others(tx, appointments))
    if any(Change.CORRECTION in news.changes for _appointment, news in told):
        sorry = [_("We are sorry: our last message about this visit was a mistake.")]
        words = words._replace(
            paragraphs=sorry + words.paragraphs, brief=words.brief and sorry + words.brief
        )
    return Letter(
        **words._asdict(),
        link_needed_until=max(each.end for each in appointments),
        calendar="".join(calendar_file(each, tx.settings, tx.now) for each in appointments),
        news=[news for _appointment, news in told],
    )


def practical(referral: Referral, *, preparation: bool = True) -> list[str]:
    """What to do to prepare is clinical, so it is only behind the link, or on paper."""
    lines = [_length(referral)]
    if referral.instructions and preparation:
        lines.append(
            Online(_("You need to prepare for this visit. Please open your link and read how."))
        )
    lines.append(Sealed(_("Department: %(department)s.", department=referral.department.name)))
    lines += where_to_come(referral.department.location)
    if referral.instructions:
        lines.append(Sealed(_("How to prepare: %(steps)s", steps=referral.instructions)))
    return lines


def where_to_come(location: str | None) -> list[str]:
    return [_("Where to come: %(place)s.", place=location.rstrip("."))] if location else []


def is_elsewhere(old: str | None, new: str | None) -> bool:
    """Whether a location's new wording is worth a message to everyone who is booked."""
    before, after = (re.findall(r"\w+", folded(each or "")) for each in (old, new))
    return bool(after) and before != after


def _one(appointment: Appointment, news: News) -> _Words:
    when, changes = _when(appointment), news.changes
    details = _details(appointment.referral, changes)
    if news.left:
        now_on = _("Your appointment is now on %(when)s.", when=when)
        moved = [now_on, *_replaces(appointment, news), *details]
        known = [] if changes & {Change.BOOKED, Change.LENGTH} else [_length(appointment.referral)]
        brief = [each for each in moved if each not in known]
        return _Words("moved", _("Your appointment has moved"), moved, brief)
    if Change.BOOKED in changes:
        booked = [_("Your appointment is on %(when)s.", when=when), *details]
        return _Words("booked", _("Your appointment is booked"), booked)
    kind, still = "changed", _("Your appointment is still on %(when)s.", when=when)
    if Change.ROOM in changes:
        kind = "moved"
        still = _(
            "Your appointment is still on %(when)s, but in another room or with someone else.",
            when=when,
        )
    subject = _("A change to your appointment")
    if Change.PLACE in changes:
        subject = _("A new place for your appointment")
    elif Change.PREPARATION in changes:
        subject = _("How to prepare for your appointment")
    return _Words(kind, subject, [still, *details])


def _series(told: Told) -> _Words:
    """A text gives only the first time, as they might not all fit."""
    first, count = told[0][0], len(told)
    changes = frozenset().union(*(news.changes for _appointment, news in told))
    kind, lead = (
        "itinerary",
        _("These are now the times of %(count)d of your appointments.", count=count),
    )
    if any(news.left for _appointment, news in told):
        subject = _("Your appointments have moved")
    elif Change.BOOKED in changes:
        subject = _("Your appointments are booked")
        lead = _("We have booked %(count)d appointments for you.", count=count)
    else:
        kind, subject = "changed", _("A change to your appointments")
        lead = _("The times of these %(count)d appointments have not changed.", count=count)
    rest = _details(first.referral, changes)
    if Change.ROOM in changes:
        rest.insert(0, _("They are in another room or with someone else."))
    times = [" ".join([_session(each), *_replaces(each, news)]) for each, news in told]
    brief = [f"{subject}.", _("The first is on %(when)s.", when=_when(first)), *rest]
    return _Words(kind, subject, [lead, *times, *rest], brief)


def _itinerary(told: Told) -> _Words:
    first, count = told[0][0], len(told)
    same_day = all(first.goes_with(each) for each, _news in told)
    day = long_date(first.referral.department.today(first.start))
    paragraphs = [
        _("You have %(count)d appointments on %(day)s.", count=count, day=day)
        if same_day
        else _("You have %(count)d appointments.", count=count)
    ]
    for number, (each, news) in enumerate(told, 1):
        when = spoken_time(each.start, each.referral.department.zone) if same_day else _when(each)
        lines = [f"{number}. {when}.", *_replaces(each, news), *practical(each.referral)]
        paragraphs += [
            Online(" ".join(line for line in lines if not isinstance(line, Sealed))),
            Sealed(" ".join(line for line in lines if not isinstance(line, Online))),
        ]
    moved = any(news.left for _each, news in told)
    subject = _("Your appointments have moved") if moved else _("Your appointments are booked")
    return _Words("itinerary", subject, paragraphs)


def _cancelled(told: Told) -> _Words:
    (first, news), count = told[0], len(told)
    what_next = _what_next(first.referral)
    where = Sealed(_("Department: %(department)s.", department=first.referral.department.name))
    if count == 1:
        lead = _("Your appointment on %(when)s has been cancelled.", when=_when(first))
        return _Words(
            "cancelled",
            _("Your appointment is cancelled"),
            [lead, *_was(first, news), where, what_next],
        )
    lead = _(
        "%(count)d of your appointments have been cancelled. The first was on %(when)s.",
        count=count,
        when=_when(first),
    )
    times = [" ".join([_session(each), *_was(each, own)]) for each, own in told]
    subject = _("Your appointments are cancelled")
    return _Words(
        "cancelled",
        subject,
        [lead, *times, where, what_next],
        [lead, *_was(first, news), what_next],
    )


def _what_next(referral: Referral) -> str:
    if present := referral.appointment:
        return _("Your appointment is now on %(when)s.", when=_when(present))
    if referral.status is not ReferralStatus.WAITING:
        return _(
            "We will not book another one. If that is not what you expected, please contact us."
        )
    if referral.on_hold:
        return _("We will write to you when we are ready to give you a new time.")
    if referral.displaced_at:
        return _("We are sorry: we cannot see you then. You are first in line for a new time.")
    return _("You are back on the waiting list, and we will write to you about a new time.")


def _details(referral: Referral, changes: frozenset[Change]) -> list[str]:
    if Change.BOOKED in changes:  # They have been told nothing that could have changed.
        return practical(referral)
    lines = [_("Please note that the place has changed.")] if Change.PLACE in changes else []
    if Change.PREPARATION not in changes:
        return lines + practical(referral)
    lines += practical(referral, preparation=False)
    if not referral.instructions:
        return [*lines, _("You no longer need to do anything to prepare for it.")]
    return [
        *lines,
        Online(_("How to prepare for it has changed. Please open your link and read what to do.")),
        Sealed(_("These steps are new. They replace any that you were given before.")),
    ]


def _kept(tx: Transaction, told: Told) -> list[str]:
    """Without this, they would go on waiting to be brought forward."""
    lost = [
        each
        for each, news in told
        if Change.KEPT_TIMES_ENDED in news.changes
        and not availability.keeps_times(tx, each.referral)
    ]
    lines = [_("We no longer keep the times that you gave us.")] if lost else []
    if not all(each.referral.is_left_alone for each in lost):
        lines.append(Online(_("To come sooner, open your link and give them again.")))
    return lines


def _others(tx: Transaction, told: Sequence[Appointment]) -> list[str]:
    """Or news of one part reads as news of the whole day.

    It gives no times, since staff who may see only this department can read the message.
    """
    referrals = [each.referral for each in told]
    ids = {each.id for each in referrals}
    if all(each.referral_id in ids for each in together.partners(tx, referrals)):
        return []
    return [
        _("This message is not about your other appointments. Please still come to those."),
        Online(_("Open your link to see all their times.")),
    ]


def _replaces(appointment: Appointment, news: News) -> list[str]:
    zone = appointment.referral.department.zone
    return [_("It replaces the one on %(when)s.", when=in_words(at, zone)) for at in news.left]


def _was(appointment: Appointment, news: News) -> list[str]:
    zone, present = appointment.referral.department.zone, appointment.referral.appointment
    return [
        _("It had been moved from %(when)s, so do not come then either.", when=in_words(at, zone))
        for at in news.left
        if not (present and present.start == at)
    ]


def _length(referral: Referral) -> str:
    return _("It takes about %(length)s.", length=length_in_words(referral.minutes))


def _session(appointment: Appointment) -> str:
    return f"{appointment.referral.session}. {_when(appointment)}."


def _when(appointment: Appointment) -> str:
    return in_words(appointment.start, appointment.referral.department.zone)
