"""A patient's ranked times, carried from page to page until they confirm.

They travel in the address, so that the browser's Back button works at every step.
"""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

from slotcall.common.errors import Invalid, validated
from slotcall.common.language import later
from slotcall.engines.calls.problem import MOST_CHOICES
from slotcall.features.calls.schemas import BidForm, Choice

Days = list[tuple[date, list[Choice]]]


class KeepingUnclear(Invalid):
    pass


def encode(choice: Choice) -> str:
    """Unix times, which keep fifty choices within any proxy's limit on an address."""
    start, end = (str(time.timestamp()).removesuffix(".0") for time in (choice.start, choice.end))
    return f"{start}_{end}_{choice.resource_id or ''}"


def decode(texts: list[str]) -> list[Choice]:
    try:
        choices = (
            Choice(
                start=datetime.fromtimestamp(float(start), UTC),
                end=datetime.fromtimestamp(float(end), UTC),
                resource_id=int(resource) if resource else None,
            )
            for start, end, resource in (text.split("_") for text in texts)
        )
        return list(dict.fromkeys(choices))
    except (ValueError, OverflowError, OSError):
        raise Invalid(later("We could not read your choices. Please choose again.")) from None


def to_show(
    free: list[Choice], others: list[Choice], saved: list[Choice]
) -> tuple[list[Choice], list[Choice]]:
    """A saved choice stays in the lists, even if the calendar now cuts its time differently."""
    gone = {each for each in saved if not any(each.overlaps(f.start, f.end) for f in free)}
    not_free = {*others, *gone}.difference(free)
    return in_time_order({*free, *saved} - not_free), in_time_order(not_free)


def in_time_order(times: Iterable[Choice]) -> list[Choice]:
    return sorted(times, key=lambda time: (time.start, time.end))


def by_day(times: list[Choice], zone: ZoneInfo) -> Days:
    days = groupby(times, key=lambda time: time.start.astimezone(zone).date())
    return [(day, list(windows)) for day, windows in days]


def by_week(times: list[Choice], zone: ZoneInfo) -> list[tuple[date, Days]]:
    """Each with its Monday."""
    weeks = groupby(by_day(times, zone), key=lambda day: day[0] - timedelta(day[0].weekday()))
    return [(monday, list(days)) for monday, days in weeks]


def as_bid(choices: list[Choice], answered: list[str]) -> BidForm:
    """`answered` is a form's `keep`: an empty value if it asked, then "no" or hours of notice."""
    keep = answered[-1] if answered else "no"
    if not keep:
        raise KeepingUnclear(later("Say whether we may keep these times."), field="keep")
    hours = None if keep == "no" else keep
    return validated(BidForm, choices=choices, keep=hours is not None, kept_with=hours)


def numbered(times: list[str], ranks: list[str]) -> list[Choice]:
    """The times that staff wrote a number beside, lowest first. Equals keep the page's order."""
    given = [(rank, time) for time, rank in zip(times, ranks, strict=False) if rank]
    if not given or not all(rank.isdecimal() and len(rank) < 4 for rank, _ in given):
        raise Invalid("Number the times that the patient could come: 1 is the best.", field="rank")
    return decode([time for _, time in sorted(given, key=lambda pair: int(pair[0]))])


def ranked(ticked: list[Choice], earlier_order: list[Choice]) -> list[Choice]:
    """Keep the order that the patient gave before; newly ticked times go last."""
    if not ticked:
        raise Invalid(later("Tick at least one time that you could come to."), field="time")
    if len(ticked) > MOST_CHOICES:
        raise Invalid(later("Tick no more than 50 times."), field="time")
    kept = [choice for choice in earlier_order if choice in ticked]
    return kept + [choice for choice in ticked if choice not in kept]


def moved(choices: list[Choice], choice: Choice, step: int) -> list[Choice]:
    """Move one choice a place up (-1) or down (+1)."""
    if choice not in choices:
        return choices
    others = [other for other in choices if other != choice]
    others.insert(max(0, choices.index(choice) + step), choice)
    return others
