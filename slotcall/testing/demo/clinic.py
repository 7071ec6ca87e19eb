"""Two clinics: a day unit in no calendar, and an eye clinic whose patients are appointments."""

from datetime import time, timedelta
from importlib.resources import files

from slotcall.core.booking import appointments
from slotcall.core.booking.schemas import AppointmentIn
from slotcall.core.store.service import Transaction
from slotcall.engines.clinic_day import ClinicProblem
from slotcall.features.clinic_day import clinics, days
from slotcall.features.clinic_day.schemas import ClinicDayIn, ClinicIn, VisitIn
from slotcall.testing.demo import departments, open_days, staff
from slotcall.testing.demo.people import Cast

EYE_VISITS = {"New patient": (30, 10, 22), "Review": (15, 6, 12)}
"""Each type's minutes in the calendar, with the nurse, and with the doctor."""


def seed(tx: Transaction, cast: Cast) -> None:
    _day_unit(staff.clerk_on(tx, cast.today - timedelta(weeks=2), staff.BOOKING, cast.draw), cast)
    _eye_clinic(tx, cast)


def _eye_clinic(tx: Transaction, cast: Cast) -> None:
    """One morning is booked slot by slot, with the new patients first."""
    department = departments.add(tx, "Ophthalmology", slot_minutes=15, location="West Wing")
    doctor = departments.add_resource(tx, department, "Dr Varga")
    new, review = (
        departments.add_visit_type(tx, department, name, minutes=minutes)
        for name, (minutes, *_) in EYE_VISITS.items()
    )
    departments.set_hours(tx, doctor, [departments.Session(time(9), time(13))], weeks=4)
    clerk = staff.clerk_on(tx, cast.last_desk_day, staff.BOOKING, cast.draw)
    opens = start = open_days.at(open_days.on_or_after(cast.today + timedelta(days=12)), 9)
    for kind in [new] * 3 + [review] * 9:
        cast.refer(tx, [referral := cast.referral(department, kind)])
        booking = AppointmentIn(referral_id=referral.id, resource_id=doctor.id, start=start)
        start = appointments.book(clerk, booking).end
    pathways = {
        name: [
            {"resource": resource, "mean_minutes": mean, "sd_minutes": round(0.4 * mean)}
            for resource, mean in zip(("Nurse", "Doctor"), means, strict=True)
        ]
        for name, (_, *means) in EYE_VISITS.items()
    }
    details = ClinicIn(
        name="Eye clinic",
        timezone=open_days.ZONE.key,
        department_id=department.id,
        block_minutes=5,
        no_show_chance=0.08,
        resources={"Nurse": 1, "Doctor": 1},
        pathways=pathways,
    )
    hours = {"start": opens, "end": opens + timedelta(hours=4)}
    days.add(clerk, ClinicDayIn(clinic_id=clinics.add(clerk, details).id, **hours))


def _day_unit(tx: Transaction, cast: Cast) -> None:
    """It calls its patients in four waves, as the example file does."""
    example = ClinicProblem.model_validate_json(
        files("slotcall").joinpath("examples/clinic-day.json").read_bytes()
    )
    details = ClinicIn(
        name="Day unit",
        timezone=open_days.ZONE.key,
        location="Riverside General, North Wing",
        **example.model_dump(exclude={"patients", "closing_minute"}),
    )
    start = open_days.at(open_days.on_or_after(cast.today + timedelta(days=9)), 8)
    end = start + timedelta(minutes=example.closing_minute or 480)
    day = days.add(tx, ClinicDayIn(clinic_id=clinics.add(tx, details).id, start=start, end=end))
    for listed in example.patients:
        patient = cast.patient()
        tx.db.add(patient)
        tx.db.flush()
        minutes = {
            "arrives_at": listed.present_minute,
            "earliest_at": listed.earliest_minute,
            "latest_at": listed.latest_minute,
            "fixed_at": listed.fixed_minute,
        }
        times = {
            name: day.time_of(minute) for name, minute in minutes.items() if minute is not None
        }
        needs = listed.model_dump(include={"pathway", "surgeon", "no_show_chance"})
        days.add_visit(tx, day.id, VisitIn(patient_id=patient.id, **needs, **times))
