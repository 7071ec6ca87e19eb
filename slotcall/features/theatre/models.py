import json
from datetime import UTC, date, datetime
from enum import StrEnum

from sqlalchemy import CheckConstraint, ForeignKey, Index, UniqueConstraint, false, text, true
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.departments.models import Surgeon
from slotcall.core.hours.shifts import Shift
from slotcall.core.jobs.models import Job
from slotcall.core.patients.models import Patient
from slotcall.core.store.db import NEVER_REUSE_IDS, Json, Table, rare_list
from slotcall.engines.theatre import Place, Policy

_NOT_OVER, _DISPLACED = text("ended_at IS NULL"), text("displaced")
_NEVER = datetime.max.replace(tzinfo=UTC)
USUAL_CLASSES = {"Immediate": 30, "Emergent": 120, "Urgent": 360, "Expedited": 1440}


class PastCase(Table):
    __tablename__ = "past_cases"
    __table_args__ = (NEVER_REUSE_IDS,)

    specialty: Mapped[str]
    procedure: Mapped[str]
    minutes: Mapped[float]
    surgeon: Mapped[str | None]
    approach: Mapped[str | None]
    anaesthetic: Mapped[str | None]
    reference: Mapped[str | None] = mapped_column(unique=True)
    """The hospital's own number for the case, so that it is never counted twice."""
    surgery_id: Mapped[int | None] = mapped_column(ForeignKey("surgeries.id"), unique=True)


class TheatreDay(Shift, Table):
    """Its lock guards its rooms, sessions, surgeries and recommendations."""

    __tablename__ = "theatre_days"
    __table_args__ = (
        CheckConstraint('start < "end"', name="runs_forward"),
        Index(None, "end"),
        NEVER_REUSE_IDS,
    )

    name: Mapped[str]
    department_id: Mapped[int | None] = mapped_column(ForeignKey("departments.id"))
    """Whose closures and holidays it follows."""
    turnover_minutes: Mapped[int]
    overtime_cost: Mapped[float]
    senior_cost: Mapped[float]
    middle_cost: Mapped[float]
    junior_cost: Mapped[float]
    patient_cost: Mapped[float] = mapped_column(server_default="0.5")
    policy: Mapped[Policy]
    equipment: Mapped[Json] = mapped_column(server_default="{}")
    """How many there are of each thing that is scarce."""
    recovery_beds: Mapped[int | None]
    recovery_minutes: Mapped[int] = mapped_column(server_default="60")
    emergency_classes: Mapped[Json] = mapped_column(server_default=json.dumps(USUAL_CLASSES))
    """The minutes within which each must start."""
    tell_patients: Mapped[bool] = mapped_column(server_default=true())
    arrive_minutes: Mapped[int] = mapped_column(server_default="90")
    location: Mapped[str | None]
    phone: Mapped[str | None]
    instructions: Mapped[str | None]
    version: Mapped[int] = mapped_column(default=1)
    """Rises with every change, so that a plan or a recommendation can tell that it is outdated."""
    plan_job_id: Mapped[int | None] = mapped_column(ForeignKey("jobs.id"))
    plan: Mapped[Json | None]
    published_at: Mapped[datetime | None]
    rooms_promised: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Whether the published plan gave each list a room, and did not pool them."""
    advice_job_id: Mapped[int | None] = mapped_column(ForeignKey("jobs.id"))
    advice_asked_at: Mapped[datetime | None]
    advice: Mapped[Json | None]

    plan_job: Mapped[Job | None] = relationship(foreign_keys=plan_job_id, lazy="select")
    advice_job: Mapped[Job | None] = relationship(foreign_keys=advice_job_id, lazy="select")
    rooms: Mapped[list["Room"]] = relationship(lazy="selectin", order_by="Room.id")
    sessions: Mapped[list["Session"]] = relationship(
        lazy="selectin", order_by="Session.start", cascade="all, delete-orphan"
    )
    surgeries: Mapped[list["Surgery"]] = relationship(lazy="selectin", order_by="Surgery.id")

    @property
    def has_begun(self) -> bool:
        return any(surgery.room_id for surgery in self.surgeries)

    @property
    def room_names(self) -> dict[int, str]:
        return {room.id: room.name for room in self.rooms}

    def having(self, *statuses: str) -> list["Surgery"]:
        return [surgery for surgery in self.surgeries if surgery.status in statuses]

    def occupant(self, room_id: int) -> "Surgery | None":
        return next((s for s in self.having("sent", "running") if s.room_id == room_id), None)

    def sessions_of(self, surgeon: Surgeon) -> list["Session"]:
        return [each for each in self.sessions if each.surgeon is surgeon]

    def arrival_of(self, patient_id: int) -> datetime | None:
        """One of a patient's surgeries has it for all of them."""
        own = (each.arrives_at for each in self.surgeries if each.patient_id == patient_id)
        return min(filter(None, own), default=None)

    def waiting_cost(self, surgeon: Surgeon) -> float:
        return float(getattr(self, f"{surgeon.surgeon_class}_cost"))


class Room(Table):
    __tablename__ = "theatre_rooms"
    __table_args__ = (UniqueConstraint("day_id", "name"), NEVER_REUSE_IDS)

    day_id: Mapped[int] = mapped_column(ForeignKey("theatre_days.id"))
    name: Mapped[str]
    opens_at: Mapped[datetime | None]
    closes_at: Mapped[datetime | None]

    def is_open(self, instant: datetime) -> bool:
        """Whether a surgery could start in it then, or later."""
        return self.closes_at is None or max(instant, self.opens_at or instant) < self.closes_at


class Session(Table):
    """A room's time that belongs to a surgeon."""

    __tablename__ = "theatre_sessions"
    __table_args__ = (
        CheckConstraint('start < "end"', name="runs_forward"),
        NEVER_REUSE_IDS,
    )

    day_id: Mapped[int] = mapped_column(ForeignKey("theatre_days.id"), index=True)
    surgeon_id: Mapped[int] = mapped_column(ForeignKey("surgeons.id"))
    room_id: Mapped[int] = mapped_column(ForeignKey("theatre_rooms.id"))
    start: Mapped[datetime]
    end: Mapped[datetime]

    surgeon: Mapped[Surgeon] = relationship(lazy="joined")


class SurgeryStatus(StrEnum):
    WAITING = "waiting"
    SENT = "sent"
    """It has been given a room, and has not started."""
    RUNNING = "running"
    FINISHED = "finished"
    CANCELLED = "cancelled"


class Surgery(Table):
    __tablename__ = "surgeries"
    __table_args__ = (
        CheckConstraint("started_at <= ended_at", name="runs_forward"),
        Index(
            "uq_surgeries_one_in_a_room",
            "room_id",
            unique=True,
            postgresql_where=_NOT_OVER,
            sqlite_where=_NOT_OVER,
        ),
        Index("ix_surgeries_displaced", "id", postgresql_where=_DISPLACED, sqlite_where=_DISPLACED),
        NEVER_REUSE_IDS,
    )

    day_id: Mapped[int] = mapped_column(ForeignKey("theatre_days.id"), index=True)
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), index=True)
    surgeon_id: Mapped[int] = mapped_column(ForeignKey("surgeons.id"))
    procedure: Mapped[str]
    approach: Mapped[str | None]
    anaesthetic: Mapped[str | None]
    note: Mapped[str | None]
    mean_minutes: Mapped[float]
    sd_minutes: Mapped[float]
    learned: Mapped[bool]
    """Whether its duration follows the case history."""
    room_ids: Mapped[list[int]]
    """The only rooms that can take it. With none, any can."""
    equipment: Mapped[list[str]] = rare_list()
    recovery_minutes: Mapped[int | None]
    place: Mapped[Place | None]
    fixed_at: Mapped[datetime | None]
    listed_room_id: Mapped[int | None] = mapped_column(ForeignKey("theatre_rooms.id"))
    listed_order: Mapped[int | None]
    listed_at: Mapped[datetime | None]
    """These three are the list as the hospital wrote it, which a plan keeps unless told not to."""
    emergency: Mapped[bool]
    emergency_class: Mapped[str | None]
    start_by: Mapped[datetime | None]
    cancelled: Mapped[bool] = mapped_column(default=False)
    displaced: Mapped[bool] = mapped_column(default=False, server_default=false())
    """It was cancelled but is still needed, and staff have not said that it is dealt with."""
    moved_to: Mapped[date | None]
    """It was cancelled here, and listed anew on that date."""
    reference: Mapped[str | None]
    """Its id in the file that it came from."""
    listed: Mapped[bool | None]
    """Whether the master's list had it when last seen. None if it never has."""
    added_at: Mapped[datetime]
    promised_at: Mapped[datetime | None]
    planned_room_id: Mapped[int | None] = mapped_column(ForeignKey("theatre_rooms.id"))
    arrives_at: Mapped[datetime | None]
    """When the patient was last told to come, for all their surgeries of the day."""
    uid: Mapped[str | None] = mapped_column(index=True)
    """Of the patient's calendar entry, once they have been written to."""
    sequence: Mapped[int] = mapped_column(default=0, server_default="0")
    surgeon_ready_at: Mapped[datetime | None]
    room_id: Mapped[int | None] = mapped_column(ForeignKey("theatre_rooms.id"))
    started_at: Mapped[datetime | None]
    ended_at: Mapped[datetime | None]

    patient: Mapped[Patient] = relationship(lazy="joined")
    surgeon: Mapped[Surgeon] = relationship(lazy="joined")

    @property
    def status(self) -> SurgeryStatus:
        if self.cancelled:
            return SurgeryStatus.CANCELLED
        if self.started_at:
            return SurgeryStatus.FINISHED if self.ended_at else SurgeryStatus.RUNNING
        return SurgeryStatus.SENT if self.room_id else SurgeryStatus.WAITING

    @property
    def title(self) -> str:
        return f"{self.procedure} ({self.surgeon.name})"

    @property
    def time(self) -> datetime | None:
        """When it is meant to start, if anything says so."""
        return None if self.emergency else self.promised_at or self.fixed_at or self.listed_at

    def suits(self, room: Room) -> bool:
        return not self.room_ids or room.id in self.room_ids

    def ran_during(self, other: "Surgery") -> bool:
        """By their recorded times. One that has not ended goes on without limit."""
        both_begun = max(self.started_at or _NEVER, other.started_at or _NEVER)
        return both_begun < min(self.ended_at or _NEVER, other.ended_at or _NEVER)


class Recommendation(Table):
    """One that nobody acts on is deleted once it is outdated."""

    __tablename__ = "recommendations"
    __table_args__ = (NEVER_REUSE_IDS,)

    day_id: Mapped[int] = mapped_column(ForeignKey("theatre_days.id"), index=True)
    room_id: Mapped[int] = mapped_column(ForeignKey("theatre_rooms.id"))
    version: Mapped[int]
    made_at: Mapped[datetime]
    surgery_id: Mapped[int] = mapped_column(ForeignKey("surgeries.id"))
    chosen_id: Mapped[int | None] = mapped_column(ForeignKey("surgeries.id"))
    decided_at: Mapped[datetime | None]
    decided_by: Mapped[str | None]


class WallScreen(Table):
    """A browser that shows one suite's board, and can do nothing else."""

    __tablename__ = "wall_screens"
    __table_args__ = (NEVER_REUSE_IDS,)

    name: Mapped[str]
    suite: Mapped[str]
    department_id: Mapped[int | None] = mapped_column(ForeignKey("departments.id"))
    """It shows only that department's days, or only those with none."""
    shows_names: Mapped[bool]
    token_hash: Mapped[str] = mapped_column(unique=True)
    made_at: Mapped[datetime]
    made_by: Mapped[str]
