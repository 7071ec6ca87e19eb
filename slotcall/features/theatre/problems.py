"""A theatre day as the engine's problem. The engine knows rooms and people by id alone."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from slotcall.common.clock import wall_time
from slotcall.common.errors import InvalidInput, validated
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.engines import theatre as engine
from slotcall.engines.theatre.lists.rules import require_possible
from slotcall.engines.theatre.problem import MOST_SPANS
from slotcall.features.theatre import diary
from slotcall.features.theatre.models import Room, Surgery, TheatreDay
from slotcall.features.theatre.schemas import Keep

_LET_GO = {
    Keep.TIMES: (),
    Keep.ORDER: ("listed_minute",),
    Keep.ROOMS: ("listed_minute", "listed_order"),
    Keep.NOTHING: ("listed_minute", "listed_order", "listed_room", "promised_minute"),
}


def to_plan(tx: Transaction, day: TheatreDay, keep: Keep = Keep.TIMES) -> engine.Day:
    fields = _day(tx, day, at_desk=False)
    for surgery in fields["surgeries"]:
        surgery |= dict.fromkeys(_LET_GO[keep])
    return validated(engine.Day, **fields)


def at_moment(tx: Transaction, day: TheatreDay) -> engine.Moment:
    """A surgery that has no time joins the queue as of when it was added."""
    running, now = day.having("running"), tx.now
    return validated(
        engine.Moment,
        **_day(tx, day, at_desk=True),
        now_minute=day.minute_of(now),
        arrivals={str(s.id): max(0, day.minute_of(s.time or s.added_at)) for s in day.surgeries},
        planned_rooms={
            str(s.id): str(s.planned_room_id) for s in day.surgeries if s.planned_room_id
        },
        finished=[str(each.id) for each in day.having("finished")],
        ran={
            str(each.id): {
                "room": str(each.room_id),
                "start_minute": _minute(day, each.started_at),
                "end_minute": _minute(day, each.ended_at),
            }
            for each in day.having("finished")
        },
        # Another server's clock may be a moment ahead of this one's.
        running={str(each.id): day.minute_of(min(each.started_at or now, now)) for each in running},
        running_in={str(each.id): str(each.room_id) for each in running},
        sent={str(each.id): str(each.room_id) for each in day.having("sent")},
    )


def fault_of(
    tx: Transaction, day: TheatreDay, keep: Keep = Keep.TIMES
) -> engine.ImpossibleList | None:
    """What makes the list impossible, if its rules do."""
    if day.has_begun:
        return None
    try:
        with in_our_words(day):
            require_possible(to_plan(tx, day, keep))
    except engine.ImpossibleList as fault:
        return fault
    except InvalidInput:  # A surgery has no room, which is named elsewhere.
        return None
    return None


@contextmanager
def kept_possible(tx: Transaction, day: TheatreDay, *, strictly: bool = True) -> Iterator[None]:
    """Refuse the enclosed change if it is what makes the list impossible."""
    was_possible = strictly and not fault_of(tx, day)
    yield
    tx.db.flush()
    if was_possible and (fault := fault_of(tx, day)):
        raise fault


@contextmanager
def in_our_words(day: TheatreDay) -> Iterator[None]:
    surgeons = [each.surgeon for each in day.sessions]
    names = {
        "surgery": {str(each.id): each.title for each in day.surgeries},
        "room": {str(each.id): each.name for each in day.rooms},
        "surgeon": {str(each.id): each.name for each in surgeons},
    }

    def word(kind: str, part: str | float) -> str:
        if kind == "minute":
            return wall_time(day.time_of(float(part)), day.zone)
        return names.get(kind, {}).get(str(part), str(part))

    try:
        yield
    except engine.ImpossibleList as fault:
        raise engine.ImpossibleList("{words}", words=fault.worded(word)) from None


def _day(tx: Transaction, day: TheatreDay, *, at_desk: bool) -> Json:
    elsewhere = diary.elsewhere(tx, day, at_desk=at_desk)
    sizes = Counter(each.surgeon.id for each in day.surgeries if not each.cancelled)
    orders = _listed_orders(day)
    return {
        "rooms": [_room(day, room) for room in day.rooms],
        "session_minutes": day.minute_of(day.end),
        "overtime_cost": day.overtime_cost,
        "turnover_minutes": day.turnover_minutes,
        "patient_waiting_cost": day.patient_cost,
        "equipment": day.equipment,
        "recovery_beds": day.recovery_beds,
        "recovery_minutes": day.recovery_minutes,
        "sessions": [
            {"surgeon": str(each.surgeon.id), "room": str(each.room_id)}
            | _span(day, each.start, each.end)
            for each in day.sessions
        ],
        "surgeries": [
            _surgery(day, each)
            | _rules(day, each, orders.get(each.id), is_on_a_list=sizes[each.surgeon.id] > 1)
            | {"busy": _busy(day, elsewhere[each.id], at_desk=at_desk)}
            for each in day.surgeries
        ],
    }


def _listed_orders(day: TheatreDay) -> dict[int, int]:
    """Where the listed times and order disagree, the times win."""
    groups, orders = defaultdict(list), {}
    for each in day.surgeries:
        if each.listed_order is not None or each.listed_at:
            groups[each.listed_room_id or each.surgeon].append(each)
    for own in groups.values():
        own.sort(key=lambda each: (each.listed_order is None, each.listed_order or 0))
        timed = iter(
            sorted((s for s in own if s.listed_at), key=lambda s: s.listed_at or day.start)
        )
        for place, each in enumerate(own, 1):
            orders[(next(timed) if each.listed_at else each).id] = place
    return orders


def _room(day: TheatreDay, room: Room) -> Json:
    ends = (day.minute_of(s.ended_at) for s in day.surgeries if s.ended_at and s.room_id == room.id)
    opens = _minute(day, room.opens_at) or 0
    return {
        "name": str(room.id),
        "ready_minute": max((end + day.turnover_minutes for end in ends), default=opens),
        "closes_minute": _minute(day, room.closes_at),
    }


def _surgery(day: TheatreDay, surgery: Surgery) -> Json:
    # A late surgeon who has started a surgery is evidently here.
    late = None if surgery.started_at else surgery.surgeon_ready_at
    return {
        "id": str(surgery.id),
        "mean_minutes": surgery.mean_minutes,
        "sd_minutes": surgery.sd_minutes,
        "waiting_cost": day.waiting_cost(surgery.surgeon),
        "surgeon": str(surgery.surgeon.id),
        "patient": str(surgery.patient_id),
        "surgeon_ready_minute": _minute(day, late),
        "rooms": list(map(str, surgery.room_ids)) or None,
        "emergency": surgery.emergency,
        "cancelled": surgery.cancelled,
        "recovery_minutes": surgery.recovery_minutes,
        "promised_minute": _minute(day, surgery.promised_at),
        "promised_room": _name(surgery.planned_room_id),
    }


def _rules(day: TheatreDay, surgery: Surgery, order: int | None, *, is_on_a_list: bool) -> Json:
    """Only those that bind, since any one of them stops the rooms being pooled."""
    has_order = is_on_a_list or surgery.listed_room_id
    return {
        "place": surgery.place,
        "fixed_minute": _minute(day, surgery.fixed_at),
        "listed_room": _name(surgery.listed_room_id),
        "listed_order": order if has_order else None,
        "listed_minute": _minute(day, surgery.listed_at),
        "changeover_minutes": surgery.surgeon.changeover_minutes if is_on_a_list else None,
        "equipment": [name for name in surgery.equipment if name in day.equipment],
        "start_by_minute": _minute(day, surgery.start_by),
    }


def _busy(day: TheatreDay, spans: list[diary.Elsewhere], *, at_desk: bool) -> list[Json]:
    """A plan leaves room to arrive and to recover. The desk has only the facts to go round."""
    times = (
        (each.start, each.end) if at_desk else (each.start - each.before, each.end + each.after)
        for each in spans
    )
    latest = day.end + (day.end - day.start) / 2
    near = [_span(day, start, end) for start, end in times if end > day.start and start < latest]
    return near[:MOST_SPANS]


def _span(day: TheatreDay, start: datetime, end: datetime) -> Json:
    return {"start_minute": day.minute_of(start), "end_minute": day.minute_of(end)}


def _minute(day: TheatreDay, instant: datetime | None) -> float | None:
    return day.minute_of(instant) if instant else None


def _name(room_id: int | None) -> str | None:
    return str(room_id) if room_id else None
