"""What a search found, and how one schedule plays out. Minutes count from opening."""

from dataclasses import dataclass, field
from enum import StrEnum

from slotcall.engines.clinic_day.problem import Method


class Ending(StrEnum):
    TIME_LIMIT = "time_limit"
    EVALUATIONS = "evaluations"
    SETTLED = "settled"
    """More search was unlikely to help."""
    STOPPED = "stopped"
    """The caller asked to stop, and this is the best front so far."""


@dataclass(frozen=True)
class Schedule:
    arrivals: dict[str, int]
    mean_wait_minutes: float
    completion_minute: float
    """When the last patient leaves, on average."""
    wait_interval: tuple[float, float]
    """The 95% confidence interval of the mean."""
    completion_interval: tuple[float, float]
    overtime_chance: float | None
    """None without a closing minute, as is the next."""
    mean_overtime_minutes: float | None
    longest_wait_minutes: float | None = None
    """The most that any one patient waits, on average over the days on which they come."""


@dataclass(frozen=True)
class ClinicResult:
    method: Method
    front: tuple[Schedule, ...]
    """From the least waiting to the earliest completion."""
    suggested: int
    """The index in `front` of a balanced choice."""
    baseline: Schedule
    baseline_is_present: bool
    """Whether any patient had a present time. The others are spaced evenly."""
    completion_bound_minute: float
    """No schedule's mean completion is earlier than this."""
    replications: int
    """The fresh days behind every figure."""
    evaluations: int
    ended_by: Ending
    seconds: float
    rules_of_thumb: dict[str, Schedule] = field(default_factory=dict)
    """`equal_spacing` and `bailey_welch`, measured on the same days as the front."""


@dataclass(frozen=True)
class Visit:
    """Means over the days on which the patient comes."""

    patient: str
    arrival_minute: int
    mean_wait_minutes: float
    leaving_minute: float


@dataclass(frozen=True)
class Load:
    resource: str
    servers: int
    utilisation: float
    """The share of its servers' time that is taken, from opening to the mean completion."""
    mean_wait_minutes: float
    """Before a step that it serves."""
    blocked_minutes: float
    """A day's total of patients staying on because their next step cannot start."""
    busy: tuple[float, ...]
    """The mean number of servers taken, in each bin of time."""
    queue: tuple[float, ...]
    """The mean number of patients waiting for it, in each bin."""


@dataclass(frozen=True)
class Explanation:
    visits: tuple[Visit, ...]
    """In order of arrival."""
    loads: tuple[Load, ...]
    bin_minutes: int
    replications: int
