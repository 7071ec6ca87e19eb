from functools import cached_property
from typing import Annotated

from pydantic import ConfigDict, Field

from slotcall.common.fields import WHOLE, Line, Priority
from slotcall.engines import combinations as engine
from slotcall.engines.combinations.rules import EVERYONE, MOST_GROUPS

_URGENT_FIRST = engine.Rules.model_fields["urgent_first"].description


class PatientGroup(engine.Group):
    slots: Annotated[int, Field(ge=0, le=5000), WHOLE] = Field(
        description="Its share of a day's slots. A longer or shorter day is shared in proportion."
    )
    from_priority: Priority | None = Field(
        None, description="Referrals that name no group join it from this priority up."
    )


class GroupChange(PatientGroup):
    renamed_from: Line | None = Field(None, description="Referrals follow it to its new name.")


class BookingRulesChange(engine.Rules):
    """A rule that is left out keeps its value."""

    groups: tuple[GroupChange, ...] = Field(
        (), max_length=MOST_GROUPS, description="With none, all patients are one group."
    )


class BookingRulesOut(engine.Rules):
    model_config = ConfigDict(from_attributes=True)

    groups: tuple[PatientGroup, ...] = ()
    urgent_first: bool = Field(True, description=_URGENT_FIRST)

    @cached_property
    def in_effect(self) -> tuple[PatientGroup, ...]:
        return self.groups or (PatientGroup(**dict(EVERYONE), slots=1),)

    @cached_property
    def for_engine(self) -> engine.Rules:
        return engine.Rules(**dict(self.model_dump(exclude={"groups"}), groups=self.in_effect))

    def group_for(self, name: str | None, priority: int) -> PatientGroup:
        """The one named; or else the one that the priority leads to; or else the least pressed."""

        if len(self.in_effect) == 1:
            return self.in_effect[0]

        def fit(group: PatientGroup) -> tuple[bool, int, int]:
            least = group.from_priority or 0
            return group.name == name, least if least <= priority else -1, group.till_day

        return max(self.in_effect, key=fit)
