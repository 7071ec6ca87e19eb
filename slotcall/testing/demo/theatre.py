"""A theatre day in progress, and a later day's list waiting to be planned."""

from dataclasses import replace
from datetime import datetime, timedelta

from slotcall.core.departments import surgeons
from slotcall.core.departments.models import Surgeon, SurgeonClass
from slotcall.core.departments.schemas import SurgeonIn
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import days, desk, durations, surgeries
from slotcall.features.theatre.models import TheatreDay
from slotcall.features.theatre.schemas import CaseIn, DayIn, SurgeryIn
from slotcall.testing.demo.people import Cast

SURGEONS = {
    "Ms Adeyemi": ("General surgery", SurgeonClass.SENIOR),
    "Mr Brandt": ("General surgery", SurgeonClass.JUNIOR),
    "Prof Castell": ("Orthopaedics", SurgeonClass.SENIOR),
    "Mr Dhar": ("Orthopaedics", SurgeonClass.MIDDLE),
    "Ms Ekström": ("Urology", SurgeonClass.MIDDLE),
    "Mr Falk": ("Urology", SurgeonClass.JUNIOR),
    "Ms Goh": ("Gynaecology", SurgeonClass.MIDDLE),
}
# The surgeon, the procedure, its usual minutes, and the minute that was promised for today.
LIST = (
    ("Ms Adeyemi", "Hernia repair", 70, 0),
    ("Prof Castell", "Hip replacement", 130, 0),
    ("Ms Ekström", "Kidney removal", 170, 0),
    ("Mr Brandt", "Gallbladder removal", 85, 75),
    ("Mr Dhar", "Knee arthroscopy", 55, 130),
    ("Ms Goh", "Hysterectomy", 120, 150),
    ("Mr Falk", "Prostate resection", 80, 165),
    ("Ms Adeyemi", "Bowel resection", 180, 240),
    ("Prof Castell", "Knee replacement", 115, 280),
    ("Ms Goh", "Laparoscopy", 60, 320),
)
MINUTES_IN, PAST_CASES = 140, 40


def seed(tx: Transaction, cast: Cast) -> TheatreDay:
    team = {
        name: surgeons.add(
            tx,
            SurgeonIn(
                name=name,
                specialty=specialty,
                surgeon_class=rank,
                email=f"surgeon{number}@example.org",
            ),
        )
        for number, (name, (specialty, rank)) in enumerate(SURGEONS.items())
    }
    history = [
        CaseIn(
            specialty=team[name].specialty,
            procedure=procedure,
            minutes=round(minutes * cast.draw.lognormvariate(0, 0.28)),
        )
        for name, procedure, minutes, _ in LIST * PAST_CASES
    ]
    durations.add_cases(tx, history)
    start = tx.now - timedelta(minutes=MINUTES_IN + tx.now.minute % 5)
    start = start.replace(second=0, microsecond=0)
    evening_before = replace(tx, now=start - timedelta(hours=14))
    today = _listed(evening_before, start, team, cast)
    today.published_at = evening_before.now
    for surgery, (*_, minute) in zip(today.surgeries, LIST, strict=True):
        surgery.promised_at = today.time_of(minute)
    _listed(tx, (start + timedelta(days=2)).replace(hour=8, minute=0), team, cast)
    _run_the_morning(tx, today)
    return today


def _listed(tx: Transaction, start: datetime, team: dict[str, Surgeon], cast: Cast) -> TheatreDay:
    session = {"start": start, "end": start + timedelta(hours=8), "timezone": "Europe/London"}
    day = days.add(tx, DayIn(name="Main theatres", rooms=["Ash", "Elm", "Oak"], **session))
    for name, procedure, *_ in LIST:
        patient = cast.patient()
        tx.db.add(patient)
        tx.db.flush()
        surgeries.add(
            tx,
            day.id,
            SurgeryIn(patient_id=patient.id, surgeon_id=team[name].id, procedure=procedure),
        )
    return day


def _run_the_morning(tx: Transaction, day: TheatreDay) -> None:
    """One room has just come free."""
    ash, elm, oak = day.rooms
    steps = ((ash, 0, 66), (elm, 3, MINUTES_IN - 2), (oak, 5, None), (ash, 84, None))
    for surgery, (room, started, ended) in zip(day.surgeries[:4], steps, strict=True):
        desk.send(tx, surgery.id, room.id)
        desk.start(tx, surgery.id, day.time_of(started))
        if ended:
            desk.end(tx, surgery.id, day.time_of(ended))
