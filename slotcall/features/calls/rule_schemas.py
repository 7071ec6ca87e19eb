from datetime import time
from typing import Annotated

from pydantic import ConfigDict, Field

from slotcall.common.fields import WHOLE, Input, WallTime, Weekdays

MOST_OFFER_DAYS = 92
_HOURS = Field(ge=0, le=24 * MOST_OFFER_DAYS)
_LIMIT = Field(ge=1, le=100)


class RulesChange(Input):
    """A rule that is left out keeps its value. The defaults are those of a new department."""

    least_notice_hours: Annotated[int, _HOURS, WHOLE] = Field(
        0, description="No time is offered, given or taken away at less notice."
    )
    least_gain_hours: Annotated[int, _HOURS, WHOLE] = Field(
        0, description="A move to an earlier time must gain this much."
    )
    most_delay_days: Annotated[int, Field(ge=0, le=MOST_OFFER_DAYS), WHOLE] = Field(
        7, description="How much later a patient may ask to come, which makes swaps possible."
    )
    most_moves: Annotated[int, _LIMIT, WHOLE] | None = Field(
        None, description="How often calls may move one appointment. Null: no limit."
    )
    most_invitations_per_week: Annotated[int, _LIMIT, WHOLE] | None = Field(
        None, description="To one patient, from this department. Null: no limit."
    )
    chains: bool = Field(True, description="Patients may name times that are not free yet.")
    strict_priority: bool = Field(False, description="Serve each priority before the next.")
    needs_approval: bool = Field(False, description="Staff approve a result before it applies.")
    rolling: bool = Field(
        False,
        description="Fill free time by asking a few patients at a time. While it is on, it takes "
        "the place of `on_cancellation` and `on_release`.",
    )
    on_cancellation: bool = Field(False, description="Call when a visit is cancelled or moved.")
    on_release: bool = Field(False, description="Call when slots are added.")
    timetable_days: Weekdays = Field([], description="Call on these days; Monday is 0.")
    timetable_at: WallTime = Field(time(9), description="Local time of the timetabled calls.")
    batch_minutes: Annotated[int, Field(ge=0, le=24 * 60), WHOLE] = Field(
        5, description="How long to wait for more time to come free before calling."
    )
    answer_hours: Annotated[int, Field(ge=1, le=24 * 14), WHOLE] = Field(
        24, description="The longest that an automatic call stays open."
    )
    horizon_days: Annotated[int, Field(ge=1, le=MOST_OFFER_DAYS), WHOLE] = Field(
        28, description="How far ahead an automatic call offers time."
    )


class RulesOut(RulesChange):
    model_config = ConfigDict(from_attributes=True)
