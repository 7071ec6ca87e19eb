"""SIU messages that block a resource's time, or open it."""

from collections.abc import Callable, Sequence
from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

from slotcall.common.errors import Invalid
from slotcall.core.booking.blocks import cut
from slotcall.core.departments.models import Block, Closure, Department, Resource
from slotcall.core.hours import reopening
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import blocks
from slotcall.features.exchange.hl7.siu import Siu

MOST_TIMES = 200
LONGEST_NEW_TIME = timedelta(hours=18)
"""A longer span would put the night on offer."""


def block(tx: Transaction, message: Siu, resources: Sequence[Resource], notes: list[str]) -> None:
    """It takes the place of any block with the same id."""
    spans = [span for each in resources for span in _spans(message, each)]
    if not spans:
        raise Invalid("It blocks time, but has no start.")
    end(tx, message)
    reference = message.reference or message.source
    if [each for span in spans for each in blocks.block(tx, span, reference)]:
        notes.append("A patient is still booked here then, and is listed for staff.")


def reopen(
    tx: Transaction, message: Siu, resources: Callable[[], Sequence[Resource]], notes: list[str]
) -> None:
    """Time that was never blocked gets new slots."""
    has_place = message.resource_names() and message.span(ZoneInfo("UTC"))
    if not has_place and end(tx, message):
        return
    if not (spans := [span for each in resources() for span in _spans(message, each)]):
        raise Invalid("It opens time, but has no start, and no block has its id.")
    for span in spans:
        resource = tx.get(Resource, span.resource_id)
        there = blocks.within(tx, span)
        own = [each for each in there if each.reference == message.reference]
        blocks.reopen(tx, span, own or there)
        if there:
            continue
        if span.end - span.start > LONGEST_NEW_TIME:
            notes.append("It was not blocked, so only weekly hours give it slots.")
        else:
            reopening.open_up(tx, resource, list(cut(span, resource.department.slot)))


def named(tx: Transaction, message: Siu) -> list[Closure]:
    return blocks.named(tx, message.reference) if message.reference else []


def end(tx: Transaction, message: Siu) -> bool:
    """Open the block that has its id, and say whether there was one."""
    for each in (found := named(tx, message)):
        tx.lock(Department, [each.department_id])
        blocks.reopen(tx, Block(each.resource_id or 0, each.start, each.end), [each])
    return bool(found)


def _spans(message: Siu, resource: Resource) -> list[Block]:
    """Days are added on the wall clock, so the time stays put when the clocks change."""
    zone = resource.department.zone
    if (found := message.span(zone, resource.name)) is None:
        return []
    start, finish = found[0], found[1] or found[0] + resource.department.slot
    if finish < start:
        raise Invalid("It must end after it starts.")
    if not message.repeats:
        return [Block(resource.id, start, finish)]
    days, until = message.repetition(zone) or (0, start)
    if finish - start > timedelta(days=days) or until - start > timedelta(days=days * MOST_TIMES):
        raise Invalid(
            f"Time can repeat by days or weeks, such as Q1W, up to {MOST_TIMES} times. "
            "It needs a length and an end."
        )
    every = (start.astimezone(zone) + timedelta(days=days * n) for n in range(MOST_TIMES + 1))
    starts = (each.astimezone(UTC) for each in every if each < until)
    return [Block(resource.id, each, each + (finish - start)) for each in starts]
