from datetime import datetime, time

from sqlalchemy import CheckConstraint, ForeignKey, Index, UniqueConstraint, false
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.hours.shifts import Shift
from slotcall.core.jobs.models import Job
from slotcall.core.patients.models import Patient
from slotcall.core.store.db import NEVER_REUSE_IDS, Json, Table, rare_list


class Clinic(Table):
    """Its lock guards its days. `resources` and `pathways` are as in a clinic-day file."""

    __tablename__ = "clinics"
    __table_args__ = (NEVER_REUSE_IDS,)

    name: Mapped[str] = mapped_column(unique=True)
    timezone: Mapped[str]
    location: Mapped[str | None]
    phone: Mapped[str | None]
    department_id: Mapped[int | None] = mapped_column(ForeignKey("departments.id"))
    """Whose calendar its days are in."""
    resource_ids: Mapped[list[int]] = rare_list()
    """That department's resources on which it runs. With none, wherever its patients are booked."""
    booked_with: Mapped[str | None]
    """Which of its own resources those stand for, one each. See `rooms.Rooms.stand_for`."""
    visit_types: Mapped[Json] = mapped_column(server_default="{}")
    """Pathway to ids. One that is not listed takes the type that has its name."""
    no_show_chances: Mapped[Json] = mapped_column(server_default="{}")
    """By pathway, in place of the clinic's."""
    block_minutes: Mapped[int]
    no_show_chance: Mapped[float]
    lateness_mean_minutes: Mapped[float]
    lateness_sd_minutes: Mapped[float]
    resources: Mapped[Json]
    pathways: Mapped[Json]


class ClinicDay(Shift, Table):
    __tablename__ = "clinic_days"
    __table_args__ = (
        CheckConstraint('start < "end"', name="runs_forward"),
        UniqueConstraint("clinic_id", "start"),
        Index(None, "end"),
        NEVER_REUSE_IDS,
    )

    clinic_id: Mapped[int] = mapped_column(ForeignKey("clinics.id"))
    extra_servers: Mapped[Json]
    """Beyond the clinic's usual ones, as the adopted schedule assumes."""
    adopted_at: Mapped[datetime | None]
    from_template: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Its plan is a weekly template's, until a schedule of its own is adopted."""

    clinic: Mapped[Clinic] = relationship(lazy="joined")
    visits: Mapped[list["Visit"]] = relationship(
        lazy="selectin", order_by="Visit.id", cascade="all, delete-orphan"
    )

    @property
    def opens_at(self) -> time:
        return self.start.astimezone(self.zone).time()

    @property
    def by_arrival(self) -> list["Visit"]:
        return sorted(self.visits, key=lambda visit: visit.arrives_at or self.end)


class Visit(Table):
    __tablename__ = "clinic_visits"
    __table_args__ = (UniqueConstraint("day_id", "patient_id"), NEVER_REUSE_IDS)

    day_id: Mapped[int] = mapped_column(ForeignKey("clinic_days.id"))
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), index=True)
    pathway: Mapped[str]
    surgeon: Mapped[str | None]
    no_show_chance: Mapped[float | None]
    earliest_at: Mapped[datetime | None]
    latest_at: Mapped[datetime | None]
    fixed_at: Mapped[datetime | None]
    arrives_at: Mapped[datetime | None]
    told: Mapped[bool] = mapped_column(default=False)
    """Whether the day itself has given the patient a time, and so must tell them of any change."""
    appointment_id: Mapped[int | None] = mapped_column(ForeignKey("appointments.id"))
    """Its booking, which is then the truth: `listing` only copies it here."""
    loaded: Mapped[bool] = mapped_column(default=False, server_default=false())
    """It is listed for its visit type, and not by hand."""
    referred_here: Mapped[bool] = mapped_column(default=False, server_default=false())
    """The day made its referral, which therefore goes with it."""
    uid: Mapped[str] = mapped_column(unique=True)
    sequence: Mapped[int] = mapped_column(default=0)

    patient: Mapped[Patient] = relationship(lazy="joined")

    @property
    def source(self) -> str:
        """Of the engagement that keeps its patient's time, once they are `told`."""
        return f"clinic visit {self.id}"


class Search(Table):
    """One run of the optimiser. Its job's result is the front."""

    __tablename__ = "clinic_searches"
    __table_args__ = (NEVER_REUSE_IDS,)

    day_id: Mapped[int] = mapped_column(
        ForeignKey("clinic_days.id", ondelete="CASCADE"), index=True
    )
    job_id: Mapped[int] = mapped_column(ForeignKey("jobs.id"), unique=True)
    problem: Mapped[Json]
    """It knows a patient by the id of their visit."""
    extra_servers: Mapped[Json]
    spare: Mapped[Json] = mapped_column(server_default="{}")
    """By pathway, for how many more patients it leaves room."""
    stop_asked: Mapped[bool] = mapped_column(default=False)
    explanations: Mapped[list[Json]] = mapped_column(default=list, deferred=True)
    """One for each schedule of the front, and then the baseline's."""
    adopted: Mapped[int | None]
    """The number of the schedule that is in force, from 1."""

    job: Mapped[Job] = relationship(lazy="joined")


class Template(Table):
    """A schedule for one day of every week, whose times are booked from the start."""

    __tablename__ = "clinic_templates"
    __table_args__ = (NEVER_REUSE_IDS,)

    clinic_id: Mapped[int] = mapped_column(ForeignKey("clinics.id"), index=True)
    weekday: Mapped[int]
    opens_at: Mapped[time]
    minutes: Mapped[int]
    resource_ids: Mapped[list[int]]
    arrivals: Mapped[list[Json]]
    """Each a `TemplateArrival`."""
    extra_servers: Mapped[Json]
    left_out: Mapped[list[str]] = rare_list()
    """The dates whose day staff have removed."""
    last_vacancy_id: Mapped[int] = mapped_column(default=0)
    """The latest slots to have been added when its days were last made."""

    clinic: Mapped[Clinic] = relationship(lazy="joined")
