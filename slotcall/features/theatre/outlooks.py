"""The engine's answers, in times of day and ids."""

from datetime import datetime

from pydantic import Field

from slotcall.common.fields import Output
from slotcall.engines import theatre as engine
from slotcall.features.theatre.models import TheatreDay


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


class Outlook(Costs):
    version: int = Field(description="Of the day that it was made for.")
    made_at: datetime
    expected_end: datetime | None
    overtime_chance: float
    surgeries: list[SurgeryOutlook] = Field(description="By likely start.")
    stranded_ids: list[int] = Field(description="No open room can take these.")


class Plan(Outlook):
    method: engine.Method
    cost_on_means: float = Field(description="That of a plan made from mean durations.")
    saving: float = Field(description="As a share of `cost_on_means`.")
    hurried: bool = Field(description="The time limit shortened the search.")
    seconds: float
    planned_rooms: dict[int, int] = Field(description="Only the static policy keeps to these.")
    published: bool = False


class Candidate(Costs):
    surgery_id: int
    start: datetime


class RoomAdvice(Output):
    room_id: int
    recommendation_id: int | None = Field(None, description="To accept the first candidate.")
    candidates: list[Candidate] = Field(description="Best first.")
    held: dict[int, engine.Reason] = Field(description="Why each other surgery cannot go there.")


class Advice(Outlook):
    rooms: list[RoomAdvice] = Field(description="Each free room, if those before it are accepted.")


def of_forecast(
    day: TheatreDay, forecast: engine.Forecast, promises: dict[int, datetime | None], now: datetime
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
        )
        for each in sorted(forecast.surgeries, key=lambda each: each.start.p50)
    ]
    return Outlook(
        **dict(Costs.model_validate(forecast)),
        version=day.version,
        made_at=now,
        expected_end=None if forecast.expected_end is None else day.time_of(forecast.expected_end),
        overtime_chance=forecast.overtime_chance,
        surgeries=surgeries,
        stranded_ids=list(map(int, forecast.stranded)),
    )


def of_plan(day: TheatreDay, plan: engine.Plan, now: datetime) -> Plan:
    promises: dict[int, datetime | None] = {
        int(n): day.time_of(at) for n, at in plan.arrivals.items()
    }
    return Plan(
        **dict(of_forecast(day, plan.forecast, promises, now)),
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
    return RoomAdvice(room_id=int(found.room), candidates=candidates, held=held)
