"""What simulation found. A figure is None if no patient bears on it; `_se` is a standard error."""

from dataclasses import dataclass

from slotcall.engines.combinations.scenario import Policy, Scenario


@dataclass(frozen=True)
class GroupResult:
    name: str
    visits: float
    """Measured in a run."""
    service_level: float | None
    """The share of visits inside the window."""
    service_level_se: float | None
    days_late: float | None
    """Open days past the window, averaged over the late visits."""


@dataclass(frozen=True)
class DepartmentResult:
    name: str
    msl: float
    """The service level of each run's worst group, averaged over the runs."""
    msl_se: float
    groups: tuple[GroupResult, ...]


@dataclass(frozen=True)
class Lateness:
    """Of some groups' visits, in all departments together."""

    late_share: float
    days_late: float | None
    """Open days past the window, averaged over the late visits."""
    days_late_per_visit: float
    """The same, averaged over all the visits."""
    days_late_per_visit_se: float


@dataclass(frozen=True)
class SimulationResult:
    policy: Policy
    mrc: float | None
    """None if each department kept its own, or the policy has none."""
    utilisation: float
    runs: int
    amsl: float
    """The mean of the departments' `msl`."""
    amsl_se: float
    ca: float | None
    """The share who got a combination, of patients with several visits and none of them late."""
    ca_se: float | None
    ca_all: float | None
    """The same, of all patients with several visits."""
    ca_all_se: float | None
    combination_share: float
    """The share of patients who had several visits."""
    late_share: float
    """The share of visits after their window."""
    days_late: float | None
    departments: tuple[DepartmentResult, ...]
    seconds: float
    urgent: Lateness | None = None
    not_urgent: Lateness | None = None


@dataclass(frozen=True)
class SweepResult:
    points: tuple[SimulationResult, ...]
    """One for each mrc, rising, all with the same patients."""
    seconds: float


@dataclass(frozen=True)
class TuningResult:
    scenario: Scenario
    """The scenario with each department's tuned p1, p2, mrc and betas."""
    before: SimulationResult
    after: SimulationResult
    """Both have the same patients, whom the search never saw."""
    gain: float
    """In aMSL."""
    gain_se: float
    worth_adopting: bool
    """The gain is over two standard errors, and CA is at its aim or no lower than before."""
    search_runs: int
    seconds: float
