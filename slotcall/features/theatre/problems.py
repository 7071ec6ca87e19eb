"""A theatre day as the engine's problem. The engine knows rooms and people by id alone."""

from datetime import datetime

from slotcall.common.errors import validated
from slotcall.core.store.db import Json
from slotcall.engines import theatre as engine
from slotcall.features.theatre.models import Room, Surgery, TheatreDay


def to_plan(day: TheatreDay) -> engine.Day:
    return validated(engine.Day, **_day(day))


def at_moment(day: TheatreDay, now: datetime) -> engine.Moment:
    """A surgery that was never promised a time joins the queue as of when it was added."""
    running = day.having("running")
    return validated(
        engine.Moment,
        **_day(day),
        now_minute=day.minute_of(now),
        arrivals={
            str(s.id): max(0, day.minute_of(s.promised_at or s.added_at)) for s in day.surgeries
        },
        planned_rooms={
            str(s.id): str(s.planned_room_id) for s in day.surgeries if s.planned_room_id
        },
        finished=[str(each.id) for each in day.having("finished")],
        # Another server's clock may be a moment ahead of this one's.
        running={str(each.id): day.minute_of(min(each.started_at or now, now)) for each in running},
        running_in={str(each.id): str(each.room_id) for each in running},
        sent={str(each.id): str(each.room_id) for each in day.having("sent")},
    )


def _day(day: TheatreDay) -> Json:
    return {
        "rooms": [_room(day, room) for room in day.rooms],
        "session_minutes": day.minute_of(day.end),
        "overtime_cost": day.overtime_cost,
        "turnover_minutes": day.turnover_minutes,
        "surgeries": [_surgery(day, surgery) for surgery in day.surgeries],
    }


def _room(day: TheatreDay, room: Room) -> Json:
    ends = (day.minute_of(s.ended_at) for s in day.surgeries if s.ended_at and s.room_id == room.id)
    return {
        "name": str(room.id),
        "ready_minute": max((end + day.turnover_minutes for end in ends), default=0),
        "closes_minute": room.closes_at and day.minute_of(room.closes_at),
    }


def _surgery(day: TheatreDay, surgery: Surgery) -> Json:
    return {
        "id": str(surgery.id),
        "mean_minutes": surgery.mean_minutes,
        "sd_minutes": surgery.sd_minutes,
        "waiting_cost": day.waiting_cost(surgery.surgeon),
        "surgeon": str(surgery.surgeon_id),
        "surgeon_ready_minute": _ready_minute(day, surgery),
        "rooms": list(map(str, surgery.room_ids)) or None,
        "emergency": surgery.emergency,
        "cancelled": surgery.cancelled,
    }


def _ready_minute(day: TheatreDay, surgery: Surgery) -> float | None:
    """A late surgeon who has started a surgery is evidently here."""
    ready_at = surgery.surgeon_ready_at
    return day.minute_of(ready_at) if ready_at and not surgery.started_at else None
