"""A patient's ranked times, carried from page to page until they confirm.

They travel in the address, so that the browser's Back button works at every step.
"""

from datetime import UTC, datetime

from slotcall.common.errors import Invalid
from slotcall.common.language import later
from slotcall.engines.calls.problem import MOST_CHOICES
from slotcall.features.calls.schemas import Choice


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
    others = [time for time in others if time not in free]
    listed = {*free, *saved}.difference(others)
    return sorted(listed, key=lambda time: (time.start, time.end)), others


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
