"""The engine's answers, in times of day and ids."""

from datetime import datetime

from pydantic import Field

from slotcall.common.fields import Output
from slotcall.engines import theatre as engine
from slotcall.features.theatre.models import TheatreDay
from slotcall.features.theatre.schemas import Keep


class Range(Output):
    """Four days in five fall between `early` and `late`."""

    early: datetime
    likely: datetime
    late: datetime


class Costs(Output):
    expected_cost: float
    waiting_minutes: float
    idle_minutes: float
    overtime_minutes: float
    patient_waiting_minutes: float = Field(0, description="Counted only on a day with lists.")


class SurgeryOutlook(Output):
    surgery_id: int
    promised_at: datetime | None
    room_id: int = Field(description="The likeliest.")
    room_chance: float
    start: Range
    end: Range
    on_time_chance: float | None = Field(
        description="Of starting within 15 minutes of the promise."
    )
    overrun_chance: float = Field(0, description="Of ending after its list should have.")
    late_chance: float | None = Field(None, description="Of starting after `start_by`.")

    @property
    def may_be_late(self) -> bool:
        return (self.late_chance or 0) >= 0.1


class ListOutlook(Output):
    """What one surgeon has left to do."""

    surgeon_id: int
    room_id: int
    surgery_ids: list[int]
    due_at: datetime = Field(description="The end of their session, or when overtime begins.")
    end: Range | None = Field(description="Null for a session with nothing in it.")
    overrun_chance: float
    at_risk_ids: list[int] = Field(description="Waiting, and overrunning on three days in ten.")
    spare_minutes: int = Field(description="One more of this mean length fits, four days in five.")


class Outlook(Costs):
    version: int = Field(description="Of the day that it was made for.")
    made_at: datetime
    expected_end: datetime | None
    overtime_chance: float
    surgeries: list[SurgeryOutlook] = Field(description="By likely start.")
    stranded_ids: list[int] = Field(description="No open room can take these.")
    lists: list[ListOutlook] = Field(default_factory=list)
    spare_minutes: dict[int, int] = Field({}, description="By room, after its lists and sessions.")
    by_lists: bool = Field(False, description="If not, rooms are pooled, as in the paper.")


class Plan(Outlook):
    method: engine.Method
    cost_on_means: float = Field(description="That of a plan made from mean durations.")
    saving: float = Field(description="As a share of `cost_on_means`.")
    hurried: bool = Field(description="The time limit shortened the search.")
    seconds: float
    planned_rooms: dict[int, int] = Field(description="Pooled rooms keep to these only if static.")
    keep: Keep = Keep.TIMES
    published: bool = False


class Candidate(Costs):
    surgery_id: int
    start: datetime


class Move(Output):
    """Why the first candidate is not what the plan has next for the room."""

    cause: engine.Cause
    from_room_id: int | None
    surgery_ids: list[int] = Field(description="It, and the rest of its list.")
    sooner_minutes: float
    staying: Costs = Field(description="The rest of the day without the move.")


class RoomAdvice(Output):
    room_id: int
    recommendation_id: int | None = Field(None, description="To accept the first candidate.")
    candidates: list[Candidate] = Field(description="Best first.")
    held: dict[int, engine.Reason] = Field(description="Why each other surgery cannot go there.")
    move: Move | None = None


class Advice(Outlook):
    rooms: list[RoomAdvice] = Field(description="Each free room, if those before it are accepted.")


def of_forecast(
    day: TheatreDay,
    forecast: engine.Forecast,
    promises: dict[int, datetime | None],
    now: datetime,
    *,
    by_lists: bool,
) -> Outlook:
    def times(minutes: engine.Quantiles) -> Range:
        early, likely, late = map(day.time_of, (minutes.p10, minutes.p50, minutes.p90))
        return Range(early=early, likely=likely, late=late)

    surgeries = [
        SurgeryOutlook(
            surgery_id=int(each.id),
            promised_at=promises.get(int(each.id)),
            room_id=int(each.likely_room),
            room_chance=each.room_chance,
            start=times(each.start),
            end=times(each.end),
            on_time_chance=each.on_time_chance if promises.get(int(each.id)) else None,
            overrun_chance=each.overrun_chance,
            late_chance=each.late_chance,
        )
        for each in sorted(forecast.surgeries, key=lambda each: each.start.p50)
    ]
    lists = [
        ListOutlook(
            surgeon_id=int(each.surgeon or 0),
            room_id=int(each.room),
            surgery_ids=list(map(int, each.surgeries)),
            due_at=day.time_of(each.due_minute),
            end=times(each.end) if each.end else None,
            overrun_chance=each.overrun_chance,
            at_risk_ids=list(map(int, each.at_risk)),
            spare_minutes=each.spare_minutes,
        )
        for each in sorted(forecast.lists, key=lambda each: int(each.room))
    ]
    return Outlook(
        **dict(Costs.model_validate(forecast)),
        version=day.version,
        made_at=now,
        expected_end=None if forecast.expected_end is None else day.time_of(forecast.expected_end),
        overtime_chance=forecast.overtime_chance,
        surgeries=surgeries,
        stranded_ids=list(map(int, forecast.stranded)),
        lists=lists,
        spare_minutes={int(each.name): each.spare_minutes for each in forecast.rooms},
        by_lists=by_lists,
    )


def of_plan(
    day: TheatreDay, plan: engine.Plan, keep: Keep, now: datetime, *, by_lists: bool
) -> Plan:
    promises: dict[int, datetime | None] = {
        int(n): day.time_of(at) for n, at in plan.arrivals.items()
    }
    return Plan(
        **dict(of_forecast(day, plan.forecast, promises, now, by_lists=by_lists)),
        keep=keep,
        method=plan.method,
        cost_on_means=plan.cost_on_means,
        saving=plan.saving,
        hurried=plan.hurried,
        seconds=plan.seconds,
        planned_rooms={int(surgery): int(room) for surgery, room in plan.planned_rooms.items()},
    )


def of_recommendation(day: TheatreDay, found: engine.Recommendation) -> RoomAdvice:
    candidates = [
        Candidate(
            **dict(Costs.model_validate(each)),
            surgery_id=int(each.id),
            start=day.time_of(each.start_minute),
        )
        for each in found.candidates
    ]
    held = {int(each.id): each.reason for each in found.held}
    move = None
    if found.move:
        move = Move(
            cause=found.move.cause,
            from_room_id=int(found.move.from_room) if found.move.from_room else None,
            surgery_ids=list(map(int, found.move.surgeries)),
            sooner_minutes=found.move.sooner_minutes,
            staying=Costs.model_validate(found.move.staying),
        )
    return RoomAdvice(room_id=int(found.room), candidates=candidates, held=held, move=move)


def expected(day: TheatreDay) -> dict[int, SurgeryOutlook]:
    """By surgery, the last word on when it will run: the desk's, or the published plan's."""
    if day.has_begun and day.advice:
        stored = day.advice
    elif day.plan and day.plan["published"]:
        stored = day.plan
    else:
        return {}
    return {each["surgery_id"]: SurgeryOutlook(**each) for each in stored["surgeries"]}
