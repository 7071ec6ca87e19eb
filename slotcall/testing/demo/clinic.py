"""A day clinic that calls its patients in four waves, as the example file does."""

from datetime import timedelta
from importlib.resources import files

from slotcall.core.store.service import Transaction
from slotcall.engines.clinic_day import ClinicProblem
from slotcall.features.clinic_day import clinics, days
from slotcall.features.clinic_day.schemas import ClinicDayIn, ClinicIn, VisitIn
from slotcall.testing.demo import open_days, staff
from slotcall.testing.demo.people import Cast


def seed(tx: Transaction, cast: Cast) -> None:
    tx = staff.clerk_on(tx, cast.today - timedelta(weeks=2), staff.BOOKING, cast.draw)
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
