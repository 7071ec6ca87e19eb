"""A day clinic that calls its patients in four waves, as the example file does."""

from datetime import time, timedelta
from importlib.resources import files
from zoneinfo import ZoneInfo

from slotcall.common.clock import from_local
from slotcall.core.store.service import Transaction
from slotcall.engines.clinic_day import ClinicProblem
from slotcall.features.clinic_day import clinics, days
from slotcall.features.clinic_day.schemas import ClinicDayIn, ClinicIn, VisitIn
from slotcall.testing.demo.people import Cast


def seed(tx: Transaction, cast: Cast) -> None:
    example = ClinicProblem.model_validate_json(
        files("slotcall").joinpath("examples/clinic-day.json").read_bytes()
    )
    details = ClinicIn(
        name="Day unit",
        timezone="Europe/London",
        location="Riverside General, North Wing",
        **example.model_dump(exclude={"patients", "closing_minute"}),
    )
    start = from_local(cast.today + timedelta(days=9), time(8), ZoneInfo(details.timezone))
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
