"""Each count of a report is the length of a list, so that it can lead to those who are counted."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple


class Counted(NamedTuple):
    referral_id: int | None
    """None for a slot that nobody has."""
    at: datetime | None = None


@dataclass
class Counts:
    """It keeps the list that is `wanted`: of one `part`, such as a group, or of all."""

    wanted: str | None = None
    part: str | None = None
    kept: list[Counted] = field(default_factory=list)

    def __call__(self, name: str, part: object, members: Iterable[Counted]) -> int:
        listed = list(members)
        if name == self.wanted and self.part in (None, str(part)):
            self.kept += listed
        return len(listed)
