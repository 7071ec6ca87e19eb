"""A day laid out by room: as rows to list, and as lanes to draw."""

from datetime import datetime, timedelta
from itertools import pairwise
from math import inf
from typing import NamedTuple

from slotcall.features.theatre.models import Room, Surgery, TheatreDay
from slotcall.features.theatre.outlooks import Outlook, Plan, SurgeryOutlook


class Row(NamedTuple):
    surgery: Surgery
    room_id: int | None
    time: datetime | None
    outlook: SurgeryOutlook | None


class Bar(NamedTuple):
    surgery: Surgery
    start: datetime
    end: datetime
    late_end: datetime | None = None
    is_at_risk: bool = False


class Lane(NamedTuple):
    room: Room
    planned: list[Bar]
    real: list[Bar]
    """What has run, and then what is expected to."""


def plan_in_force(day: TheatreDay) -> Plan | None:
    """The published plan; or a draft, for as long as the day is as it was made for."""
    plan = Plan.model_validate(day.plan) if day.plan else None
    return plan if plan and (plan.published or plan.version == day.version) else None


def rows(day: TheatreDay, plan: Plan | None) -> list[Row]:
    """By room and time. Pooled rooms are not promised, so those go by time alone."""
    outlooks, found = {each.surgery_id: each for each in plan.surgeries} if plan else {}, []
    for surgery in day.surgeries:
        outlook, owned = (
            outlooks.get(surgery.id),
            {s.room_id for s in day.sessions_of(surgery.surgeon)},
        )
        room_id = surgery.planned_room_id if day.rooms_promised else None
        room_id = room_id or surgery.listed_room_id or (min(owned) if len(owned) == 1 else None)
        time = surgery.time
        if plan and outlook and not plan.published:
            room_id = plan.planned_rooms[surgery.id] if plan.by_lists else None
            time = outlook.promised_at
        found.append(Row(surgery, surgery.room_id or room_id, time, outlook))

    return sorted(_in_turn(found, day), key=lambda row: (row.surgery.cancelled, row.room_id or inf))


def _in_turn(unordered: list[Row], day: TheatreDay) -> list[Row]:
    """One with no time follows the one before it on its list, and with no number, all of it."""
    starts: dict[Surgery, datetime] = {}
    latest: dict[object, datetime] = {}

    def number(row: Row) -> tuple[int, float]:
        turn = {"first": 0, "last": 2}.get(row.surgery.place or "", 1)
        return turn, inf if row.surgery.listed_order is None else row.surgery.listed_order

    for row in (listed := sorted(unordered, key=number)):
        whose, own = row.room_id or row.surgery.surgeon, row.surgery.started_at or row.time
        likely = row.outlook.start.likely if row.outlook else None
        starts[row.surgery] = own or likely or latest.get(whose, day.start)
        latest[whose] = max(starts[row.surgery], latest.get(whose, day.start))
    return sorted(listed, key=lambda row: starts[row.surgery])


def of(day: TheatreDay, plan: Plan | None, forecast: Outlook | None, now: datetime) -> list[Lane]:
    lanes = {room.id: Lane(room, [], []) for room in day.rooms}
    planned = {each.surgery_id: each for each in plan.surgeries} if plan else {}
    expected = {each.surgery_id: each for each in forecast.surgeries} if forecast else {}
    latest = forecast if day.has_begun else forecast or plan
    at_risk = {number for each in latest.lists for number in each.at_risk_ids} if latest else set()
    for surgery in day.having("waiting", "sent", "running", "finished"):
        is_at_risk, room_id = (
            surgery.id in at_risk,
            surgery.planned_room_id or surgery.listed_room_id,
        )
        if plan and (each := planned.get(surgery.id)):
            bar = Bar(surgery, each.start.likely, each.end.likely, each.end.late, is_at_risk)
            lanes[plan.planned_rooms[surgery.id]].planned.append(bar)
        elif surgery.time and room_id:
            end = surgery.time + timedelta(minutes=surgery.mean_minutes)
            lanes[room_id].planned.append(Bar(surgery, surgery.time, end))
        if each := expected.get(surgery.id):
            bar = Bar(surgery, each.start.likely, each.end.likely, each.end.late, is_at_risk)
            lanes[each.room_id].real.append(bar)
        elif surgery.started_at and surgery.room_id:
            end = surgery.ended_at or max(now, surgery.started_at)
            lanes[surgery.room_id].real.append(Bar(surgery, surgery.started_at, end))
    return [lane._replace(planned=_apart(lane.planned)) for lane in lanes.values()]


def _apart(bars: list[Bar]) -> list[Bar]:
    """A bar is cut short where the next begins, but those that share a time go in turn."""
    bars = sorted(bars, key=lambda bar: (bar.start, bar.surgery.listed_order or 0))
    apart = bars[:1]
    for before, bar in pairwise(bars):
        if bar.start == before.start or bar.start <= apart[-1].start:
            bar = bar._replace(start=apart[-1].end, end=apart[-1].end + (bar.end - bar.start))
        apart[-1] = apart[-1]._replace(end=min(apart[-1].end, bar.start))
        apart.append(bar)
    return apart
