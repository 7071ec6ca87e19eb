"""What the engine answers. Costs and their parts count from the present minute on."""

from dataclasses import dataclass, field
from enum import StrEnum

from slotcall.engines.theatre.options import Method, Policy

ON_TIME_MINUTES = 15
AT_RISK_CHANCE = 0.3


@dataclass(frozen=True)
class Quantiles:
    p10: float
    p50: float
    p90: float


@dataclass(frozen=True)
class Costs:
    """An expected cost, and the minutes behind it, summed over surgeons or rooms."""

    expected_cost: float
    waiting_minutes: float
    idle_minutes: float
    overtime_minutes: float
    patient_waiting_minutes: float = field(default=0, kw_only=True)
    """Counted only for lists."""


@dataclass(frozen=True)
class SurgeryForecast:
    id: str
    start: Quantiles
    end: Quantiles
    waiting_minutes: float
    on_time_chance: float | None
    """Of starting within 15 minutes of its promise, if it has one."""
    likely_room: str
    room_chance: float
    overrun_chance: float = 0
    """Of ending after its list should have."""
    late_chance: float | None = None
    """Of starting after `start_by_minute`, if it has one."""


@dataclass(frozen=True)
class ListForecast:
    """What one surgeon has left to do, in one session, or with none, in one room."""

    surgeon: str | None
    room: str
    """The likeliest for its last surgery."""
    surgeries: tuple[str, ...]
    due_minute: float
    """The end of the surgeon's session, or else when the room's next one or overtime begins."""
    end: Quantiles | None
    """None for a session with nothing in it."""
    overrun_chance: float
    at_risk: tuple[str, ...]
    """Those that could still be put off, and overrun on at least three days in ten."""
    spare_minutes: int
    """The mean length of one more surgery that would end in time on four days in five."""


@dataclass(frozen=True)
class RoomForecast:
    name: str
    expected_end: float | None
    """None if it will have no more surgery."""
    overtime_chance: float
    overtime_minutes: float
    spare_minutes: int = 0
    """As for a list, after the room's last surgery and session."""


@dataclass(frozen=True)
class Forecast(Costs):
    """The rest of a day: by the lists, or with each free room taking who arrives first."""

    surgeries: tuple[SurgeryForecast, ...]
    """Those running, sent or still to come, in the order given."""
    rooms: tuple[RoomForecast, ...]
    expected_end: float | None
    overtime_chance: float
    """That any room runs over."""
    stranded: tuple[str, ...]
    """Surgeries left out because no open room can take them."""
    seconds: float
    lists: tuple[ListForecast, ...] = ()


@dataclass(frozen=True)
class Plan:
    method: Method
    arrivals: dict[str, float]
    planned_rooms: dict[str, str]
    """A room for each surgery, which the static and lists policies go by."""
    expected_cost: float
    standard_error: float
    cost_on_means: float
    """The expected cost of a plan made from mean durations (section VI.H)."""
    saving: float
    """As a share of `cost_on_means`."""
    forecast: Forecast
    hurried: bool
    """Whether the time limit shortened the search."""
    seconds: float


class Reason(StrEnum):
    UNSUITABLE_ROOM = "unsuitable_room"
    """It is limited to other rooms."""
    PLANNED_ELSEWHERE = "planned_elsewhere"
    """It is planned for another room, and is kept there."""
    SURGEON_BUSY = "surgeon_busy"
    """Its surgeon is operating, or awaited, in another room."""
    ROOM_CLOSING = "room_closing"
    """The room would close before it is expected to end."""
    EMERGENCY_FIRST = "emergency_first"
    """An emergency needs this room or this surgeon first."""
    NO_ROOM = "no_room"
    """Every room that suits it is closed by its earliest start."""
    NOT_ITS_TURN = "not_its_turn"
    """Another surgery of its surgeon or its patient goes first."""
    PATIENT_BUSY = "patient_busy"
    """Its patient is in, or awaited in, another room."""
    EQUIPMENT_BUSY = "equipment_busy"
    """Running surgeries have all of something that it needs."""
    NOT_DUE = "not_due"
    """It could not start within an hour of the room's being ready."""
    CAN_WAIT = "can_wait"
    """It is an emergency that can start in time with less upset."""


class Cause(StrEnum):
    """Why the lists policy departs from the plan."""

    EMERGENCY = "emergency"
    OWN_ROOM_BEHIND = "own_room_behind"
    OWN_ROOM_CLOSES = "own_room_closes"
    OWN_ROOM_UNSUITABLE = "own_room_unsuitable"
    BETTER_ORDER = "better_order"
    """It goes before the room's next surgery, as when that must wait for something."""


@dataclass(frozen=True)
class Move:
    cause: Cause
    from_room: str | None
    surgeries: tuple[str, ...]
    """The one that goes now, and the rest of its list, which follows it."""
    sooner_minutes: float
    """How much sooner it should start."""
    staying: Costs
    """The rest of the day without the move."""


@dataclass(frozen=True)
class Candidate(Costs):
    """The rest of the day if this surgery goes next; under OPLA, only up to the next decision."""

    id: str
    start_minute: float


@dataclass(frozen=True)
class Held:
    id: str
    reason: Reason


@dataclass(frozen=True)
class Recommendation:
    policy: Policy
    room: str
    next: str | None
    """None if no surgery can go into the room now."""
    candidates: tuple[Candidate, ...]
    """In the policy's order, so `next` is the first."""
    held: tuple[Held, ...]
    seconds: float
    move: Move | None = None
    """If `next` is not what the plan has next for this room."""


@dataclass(frozen=True)
class Advice:
    rooms: tuple[Recommendation, ...]
    """For each free room. Each counts on those before it being accepted."""
    forecast: Forecast
    """If all are accepted."""


@dataclass(frozen=True)
class Simulation:
    """Means over the simulated days."""

    policy: Policy
    days: int
    mean_cost: float
    standard_error: float
    waiting_minutes: float
    idle_minutes: float
    overtime_minutes: float
    waiting_cost: float
    overtime_cost: float
    """With `waiting_cost` and `idle_minutes`, it adds up to `mean_cost`."""
    bound: float | None
    """The mean cost of the same days with every duration known in advance (eq. 12)."""
    bound_standard_error: float | None
    seconds: float
    patient_waiting_minutes: float = 0
    """Counted only for lists, whose `waiting_cost` includes it."""
    room_changes: float = 0
    """How often a surgeon's next surgery was in another room."""
