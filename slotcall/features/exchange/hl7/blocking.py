"""SIU messages that block a resource's time, or open it."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from zoneinfo import ZoneInfo

from slotcall.common.errors import Invalid
from slotcall.core.booking.blocks import cut
from slotcall.core.departments.models import Block, Closure, Department, Resource
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import blocks
from slotcall.features.exchange.hl7.siu import Siu

LONGEST_NEW_TIME = timedelta(hours=18)
"""A longer span would put the night on offer."""


def block(tx: Transaction, message: Siu, resources: Sequence[Resource], notes: list[str]) -> None:
    """It takes the place of any block with the same id."""
    spans = [_span(message, each) for each in resources]
    if not all(spans):
        raise Invalid("It blocks time, but has no start.")
    end(tx, message)
    reference = message.reference or message.source
    if [each for span in filter(None, spans) for each in blocks.block(tx, span, reference)]:
        notes.append("A patient is still booked here then, and is listed for staff.")


def reopen(
    tx: Transaction, message: Siu, resources: Callable[[], Sequence[Resource]], notes: list[str]
) -> None:
    """Time that was never blocked gets new slots."""
    has_place = message.resource_names() and message.span(ZoneInfo("UTC"))
    if not has_place and end(tx, message):
        return
    for resource in resources():
        if (span := _span(message, resource)) is None:
            raise Invalid("It opens time, but has no start, and no block has its id.")
        there = blocks.within(tx, span)
        own = [each for each in there if each.reference == message.reference]
        if there or span.end - span.start > LONGEST_NEW_TIME:
            blocks.reopen(tx, span, own or there)
            notes += ["It was not blocked, so only weekly hours give it slots."] * (not there)
        else:
            blocks.reopen(tx, span, [])
            blocks.open_up(tx, resource, list(cut(span, resource.department.slot)))


def named(tx: Transaction, message: Siu) -> list[Closure]:
    return blocks.named(tx, message.reference) if message.reference else []


def end(tx: Transaction, message: Siu) -> bool:
    """Open the block that has its id, and say whether there was one."""
    for each in (found := named(tx, message)):
        tx.lock(Department, [each.department_id])
        blocks.reopen(tx, Block(each.resource_id or 0, each.start, each.end), [each])
    return bool(found)


def _span(message: Siu, resource: Resource) -> Block | None:
    if (found := message.span(resource.department.zone, resource.name)) is None:
        return None
    start, finish = found
    if finish and finish < start:
        raise Invalid("It must end after it starts.")
    return Block(resource.id, start, finish or start + resource.department.slot)
