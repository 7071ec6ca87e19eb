"""What the engine answers. Costs and their parts count from the present minute on."""

from dataclasses import dataclass
from enum import StrEnum

from slotcall.engines.theatre.options import Method, Policy

ON_TIME_MINUTES = 15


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


@dataclass(frozen=True)
class RoomForecast:
    name: str
    expected_end: float | None
    """None if it will have no more surgery."""
    overtime_chance: float
    overtime_minutes: float


@dataclass(frozen=True)
class Forecast(Costs):
    """The rest of a day, if each free room takes the surgeon who arrives first."""

    surgeries: tuple[SurgeryForecast, ...]
    """Those running, sent or still to come, in the order given."""
    rooms: tuple[RoomForecast, ...]
    expected_end: float | None
    overtime_chance: float
    """That any room runs over."""
    stranded: tuple[str, ...]
    """Surgeries left out because no open room can take them."""
    seconds: float


@dataclass(frozen=True)
class Plan:
    method: Method
    arrivals: dict[str, float]
    planned_rooms: dict[str, str]
    """A room for each surgery, for a chart or the static policy."""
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
    """The static policy keeps it for another room."""
    SURGEON_BUSY = "surgeon_busy"
    """Its surgeon is operating, or awaited, in another room."""
    ROOM_CLOSING = "room_closing"
    """The room would close before it is expected to end."""
    EMERGENCY_FIRST = "emergency_first"
    """An emergency needs this room or this surgeon first."""
    NO_ROOM = "no_room"
    """Every room that suits it is closed by its earliest start."""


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
