"""A theatre day at one minute: what has finished, and what is in each room."""

from pydantic import Field

from slotcall.common.fields import Input, Line
from slotcall.engines.theatre.problem import (
    Minute,
    Room,
    Schedule,
    Surgery,
    require_distinct,
    require_known,
)


class Past(Input):
    room: Line
    start_minute: Minute
    end_minute: Minute


class Moment(Schedule):
    now_minute: Minute
    finished: tuple[Line, ...] = ()
    ran: dict[Line, Past] = Field({}, description="Where and when the finished ones did.")
    running: dict[Line, Minute] = Field({}, description="Each surgery's start.")
    running_in: dict[Line, Line] = Field({}, description="Each running surgery's room.")
    sent: dict[Line, Line] = Field({}, description="The room in which each awaits its surgeon.")
    free_room: Line | None = Field(None, description="The room to choose a surgery for.")

    def to_come(self) -> list[Surgery]:
        placed = {*self.finished, *self.running, *self.sent}
        return [surgery for surgery in super().to_come() if surgery.id not in placed]

    def open_rooms(self, surgery: Surgery, minute: float) -> list[Room]:
        return super().open_rooms(surgery, max(minute, self.now_minute))

    def stranded(self) -> list[str]:
        """The surgeries whose rooms have all closed, or will have when their surgeon comes."""
        earliest = self.earliest_starts()
        return [each.id for each in self.to_come() if not self.open_rooms(each, earliest[each.id])]

    def placed(self) -> dict[str, str]:
        """The room of each running or sent surgery. Where none is named, any spare one will do."""
        taken = {*self.running_in.values(), *self.sent.values(), self.free_room}
        spare = (name for name in self.room_names if name not in taken)
        unnamed = (name for name in self.running if name not in self.running_in)
        return self.running_in | dict(zip(unnamed, spare, strict=False)) | self.sent

    def _check_names(self) -> None:
        ids = {surgery.id for surgery in self.surgeries}
        for field in ("finished", "running", "sent"):
            require_known(getattr(self, field), ids, field, "surgery")
        require_distinct([*self.finished, *self.running, *self.sent], "finished, running and sent")
        require_known(self.running_in, self.running, "running_in", "running surgery")
        require_known(self.running_in.values(), self.room_names, "running_in", "room")
        require_known(self.ran, self.finished, "ran", "finished surgery")
        require_known((each.room for each in self.ran.values()), self.room_names, "ran", "room")
        require_known(self.sent.values(), self.room_names, "sent", "room")
        require_known(filter(None, [self.free_room]), self.room_names, "free_room", "room")
        super()._check_names()
        self._check_surgeries_in_rooms()

    def _check_surgeries_in_rooms(self) -> None:
        operating: dict[tuple[str, str], str] = {}
        for surgery in self.surgeries:
            if surgery.cancelled and (surgery.id in self.running or surgery.id in self.sent):
                raise ValueError(f"{surgery.id} is cancelled, so it cannot be in a room")
            if surgery.id in self.running:
                other = operating.setdefault(surgery.surgeon_key, surgery.id)
                if other != surgery.id:
                    raise ValueError(
                        f"{surgery.surgeon} cannot do {other} and {surgery.id} at once"
                    )

    def _check_rooms(self) -> None:
        # A stranded surgery is reported, not refused: the clock alone can strand one.
        occupants: dict[str, str] = {}
        placed = self.placed()
        for name, room in placed.items():
            if (other := occupants.setdefault(room, name)) != name:
                raise ValueError(f"{other} and {name} are both in room {room}")
        if self.free_room in occupants:
            raise ValueError(
                f"Room {self.free_room} is not free: it has {occupants[self.free_room]}"
            )
        for name in self.running:
            if name not in placed:
                raise ValueError(f"{name} is running, but no room is left for it")
            if name not in self.running_in and self._rooms_differ():
                raise ValueError(f"The rooms differ, so say in running_in which one {name} is in")

    def _rooms_differ(self) -> bool:
        hours = {(room.ready_minute, room.closes) for room in self.rooms}
        return len(hours) > 1 or any(surgery.rooms for surgery in self.to_come())
