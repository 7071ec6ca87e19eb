"""The rules that a department and the hospital set, and what follows from them alone."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from math import inf
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from slotcall.common.errors import Invalid
from slotcall.common.fields import MINUTES_PER_DAY, Input, Line

MOST_GROUPS = 12
LATEST_DAY = 365
# Tried in turn when there is no combination within mrc, and no visit would be late.
WIDER_MARGINS = (1, 2, 4, inf)


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("Use a number")
    return value


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Mrc = Annotated[Number, Field(ge=0, le=1000)]


class UnknownGroup(Invalid):
    pass


def each_named_once(kind: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{count} {kind} are called {name}; give each its own name")


class Group(Input):
    """Patients who should be seen within the same open days, counted from today and inclusive."""

    name: Line
    from_day: Whole = Field(ge=0, le=LATEST_DAY)
    till_day: Whole = Field(ge=0, le=LATEST_DAY)
    beta: Number = Field(1, gt=0, le=100, description="Scales the cost of the group's slots.")
    urgent: bool = Field(False, description="A single visit is offered only the cheapest slots.")

    @model_validator(mode="after")
    def _window_holds_a_day(self) -> Self:
        if self.till_day < self.from_day:
            raise ValueError(
                f"The window of {self.name} is empty: "
                f"it opens on day {self.from_day} and closes on day {self.till_day}"
            )
        return self


EVERYONE = Group(name="Everyone", from_day=0, till_day=30)


class Rules(Input):
    groups: tuple[Group, ...] = Field((EVERYONE,), min_length=1, max_length=MOST_GROUPS)
    p1: Number = Field(0.5, gt=0, le=8, description="Weighs a day's lateness against its fullness.")
    p2: Number = Field(2, gt=0, le=8, description="How steeply costs rise.")
    mrc: Mrc = Field(0.5, description="How far above the cheapest a combination's offers may cost.")
    single_mrc: Mrc = Field(0.25, description="The same for a single visit that is not urgent.")
    urgent_first: bool = Field(
        False, description="Urgent patients get the soonest day, and a reserve of free slots."
    )

    @property
    def longest_window(self) -> int:
        return max(group.till_day for group in self.groups)

    def puts_first(self, group: Group) -> bool:
        return self.urgent_first and group.urgent

    def lends_when_late(self, owner: Group, group: Group) -> bool:
        """Whether a patient of `group` who misses their window is sent to the slots of `owner`."""
        if self.puts_first(group):
            return owner.till_day >= group.till_day
        # The slots that can best be spared.
        return owner.till_day == self.longest_window

    def number_of(self, name: str) -> int:
        names = [group.name for group in self.groups]
        if name not in names:
            raise UnknownGroup(f"There is no group {name}. The groups are {', '.join(names)}.")
        return names.index(name)

    @model_validator(mode="after")
    def _groups_differ(self) -> Self:
        each_named_once("groups", (group.name for group in self.groups))
        return self


class Gaps(Input):
    """The time from the end of one visit to the start of the next. Both limits are inclusive."""

    least_minutes: Whole = Field(45, ge=0, le=MINUTES_PER_DAY)
    most_minutes: Whole = Field(135, ge=0, le=MINUTES_PER_DAY)

    @property
    def seconds(self) -> tuple[float, float]:
        return 60.0 * self.least_minutes, 60.0 * self.most_minutes

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.most_minutes < self.least_minutes:
            raise ValueError(
                f"The least gap, {self.least_minutes} minutes, "
                f"is longer than the greatest, {self.most_minutes} minutes"
            )
        return self


def allocate(sizes: Sequence[int], slots: int) -> list[int]:
    """The owner of each of a day's slots, in order of time, as an index into `sizes`.

    Each slot goes to the group that is furthest behind its share, so every group is spread over the
    day, and a day of any length is shared in proportion.
    """
    total = sum(sizes)
    if total <= 0 or min(sizes) < 0:
        raise Invalid("Allocate slots to at least one group, and a negative number to none.")
    behind = [0] * len(sizes)
    owners = []
    for _ in range(slots):
        behind = [owed + size for owed, size in zip(behind, sizes, strict=True)]
        owners.append(behind.index(max(behind)))
        behind[owners[-1]] -= total
    return owners


def open_days(today: date, dates: Iterable[date]) -> dict[date, int]:
    """Number the dates that have slots. Today is day 0, even if the department is closed."""
    later = sorted({day for day in dates if day > today})
    return {day: number for number, day in enumerate([today, *later])}


def may_use(rules: Rules, group: str, owner: str, day: int, *, waited: int = 0) -> bool:
    """Whether a patient of `group` may have a slot of `owner` that is `day` open days away.

    The open days that they have already `waited` count towards the opening of their window. The
    urgent reserve depends on the calendar, so `make_offers` may keep back a slot that this allows.
    """
    own, other = rules.groups[rules.number_of(group)], rules.groups[rules.number_of(owner)]
    if day + waited < own.from_day:
        return False
    if day <= own.till_day:
        return day <= other.till_day
    return other is own or rules.lends_when_late(other, own)
