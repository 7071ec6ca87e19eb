"""A Bundle's Schedules and Slots."""

from datetime import datetime

from sqlalchemy import select

from slotcall.common.errors import Invalid, validated
from slotcall.common.spelling import folded
from slotcall.core.booking import slots, spans
from slotcall.core.booking.blocks import free_blocks, merge, missing_slots
from slotcall.core.booking.models import Slot
from slotcall.core.booking.schemas import SpanIn
from slotcall.core.departments import closed, records
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.departments.schemas import ResourceIn
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import blocks
from slotcall.features.exchange.fhir import shapes
from slotcall.features.exchange.fhir.contents import Contents, Item
from slotcall.features.exchange.names import resource_named


class Calendars:
    def __init__(
        self,
        tx: Transaction,
        contents: Contents,
        department: Department | None,
        *,
        may_add_resources: bool,
    ) -> None:
        self._tx, self._contents, self._department = tx, contents, department
        self._may_add_resources = may_add_resources

    def take_schedule(self, item: Item) -> str | None:
        """An inactive one may be only one of a resource's Schedules, so it does not retire it."""
        given = validated(shapes.Schedule, **item.resource)
        if (resource := self._resource(item)) is None:
            item.notes.append("It is inactive, so it is passed over.")
            return None
        if not given.active:
            horizon = given.planning_horizon
            if horizon.start and horizon.end:
                span = horizon.instants(resource.department.zone)
                self._close(item, Block(resource.id, *span), "inactive")
            elif free_blocks(
                self._tx, resource.department_id, only=[Slot.resource_id == resource.id]
            ):
                item.notes.append(
                    f"It is inactive, but {resource.name} still has free slots here. Send them as "
                    "busy or give a planningHorizon, or else retire the resource."
                )
        return f"Schedule/{resource.id}"

    def take_slot(self, item: Item) -> str | None:
        given = validated(shapes.Slot, **item.resource)
        schedule = self._contents.find(given.schedule, item)
        if (resource := self.of_slot(item)) is None:
            item.notes.append("Its schedule is inactive, so it is passed over.")
        elif given.status == "free" and not (schedule and schedule.resource.get("active") is False):
            return self._open(item, resource, given.start, given.end)
        else:
            self._close(item, Block(resource.id, given.start, given.end), given.status)
        return None

    def of_slot(self, item: Item) -> Resource | None:
        reference = validated(shapes.Slot, **item.resource).schedule
        if (schedule := self._contents.find(reference, item)) and schedule.kind == "Schedule":
            return self._resource(schedule)
        if not reference.display:
            raise Invalid(f"Its schedule, {reference.reference[:200]}, is not in the Bundle.")
        return self.named([reference.display])

    def named(self, names: list[str]) -> Resource:
        return resource_named(self._tx, names, self._department.id if self._department else None)

    def _resource(self, item: Item) -> Resource | None:
        """None if it is both inactive and unknown."""
        tx, given = self._tx, validated(shapes.Schedule, **item.resource)
        named = {folded(each.text) for each in given.service_category}
        departments = (each for each in records.departments(tx) if folded(each.name) in named)
        department = self._department or next(departments, None)
        names = [self._contents.names_of(each, item) or [each.reference] for each in given.actor]
        whole = ", ".join(filter(None, (each[0] for each in names)))
        try:
            spellings = list(dict.fromkeys([whole, *(name for each in names for name in each)]))
            return resource_named(tx, spellings, department.id if department else None)
        except Invalid as unknown:
            if not given.active:
                return None
            if department is None or not self._may_add_resources:
                raise Invalid(
                    f"{unknown} To add it, send `department_id` with an admin's key."
                ) from None
        return records.add_resource(
            tx, validated(ResourceIn, department_id=department.id, name=whole)
        )

    def _open(self, item: Item, resource: Resource, start: datetime, end: datetime) -> str | None:
        """Add those of its slots that are missing, and that are neither past nor closed."""
        tx, department = self._tx, self._tx.locked(Department, resource.department_id)
        if (end - start) % department.slot or end <= start:
            raise slots.NotWholeSlots(
                f"It is not a whole number of {department.slot_minutes}-minute slots."
            )
        if (end - start) / department.slot > slots.MOST_SLOTS_AT_ONCE:
            raise slots.TooManySlots
        span = Block(resource.id, start, end)
        blocks.unblock(tx, span, blocks.within(tx, span))
        missing = missing_slots(tx, resource, start, end)
        shut = closed.during(tx, department, start, end)
        usable = [
            each for each in missing if each.start >= tx.now and not closed.first_on(shut, each)
        ]
        if usable != missing:
            item.notes.append("Time that is past, or closed here, is left out.")
        for block in merge(usable):
            spans.add_span(tx, SpanIn(**block._asdict()))
        first = select(Slot.id).where(slots.overlapping(resource.id, start, end))
        found = tx.db.scalar(first.order_by(Slot.start).limit(1))
        return f"Slot/{found}" if found else None

    def _close(self, item: Item, span: Block, status: str) -> None:
        """A busy Slot has an Appointment, which may be here already or still to come."""
        if span.end <= span.start:
            raise Invalid("It must end after it starts.")
        records.locked_resource(self._tx, span.resource_id)
        if status not in ("busy", "busy-tentative"):
            if blocks.block(self._tx, span):
                item.notes.append("A patient is still booked here then, and is listed for staff.")
            return
        slots.remove_free(self._tx, span)
        if blocks.is_beyond_hours(self._tx, span):
            item.notes.append("Send its Appointment too, or the weekly hours will offer this time.")
