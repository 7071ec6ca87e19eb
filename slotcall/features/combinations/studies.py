"""Simulate the hospital's own departments, and adopt what the simulation finds."""

from collections import Counter
from datetime import timedelta
from statistics import mean, median_low
from typing import Annotated, Literal

from pydantic import Field
from sqlalchemy import Select, func, select

from slotcall.common.errors import Conflict, Invalid, NotFound, validated
from slotcall.common.fields import WHOLE, Id, Input, slots_needed
from slotcall.core.audit import log
from slotcall.core.booking import group_changes
from slotcall.core.departments.group_schemas import BookingRulesChange, BookingRulesOut
from slotcall.core.departments.groups import rules_of
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.departments.records import resources_of
from slotcall.core.jobs import leases
from slotcall.core.jobs.models import Job, JobStatus
from slotcall.core.jobs.queues import Queue
from slotcall.core.referrals.models import Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.engines import combinations as engine
from slotcall.engines.combinations.rules import Mrc
from slotcall.engines.combinations.scenario import MOST_DEPARTMENTS, Seed

STUDY_JOB = "booking_study"
HISTORY = timedelta(weeks=12)
ENOUGH_REFERRALS = 30


class StudyIn(Input):
    aim: Literal["sweep", "tune"] = Field(
        "sweep", description="Try a range of mrc, or search for all the cost parameters."
    )
    department_ids: list[Id] = Field(min_length=1, max_length=MOST_DEPARTMENTS)
    utilisation: float = Field(0.985, ge=0.05, le=1.2, description="Demand over capacity.")
    pairs: float = Field(0.14, ge=0, le=1, description="The share of patients with two visits.")
    triples: float = Field(0.06, ge=0, le=1, description="The share with three.")
    runs: Annotated[int, Field(ge=2, le=1000), WHOLE] = 40
    seed: Seed = 0


class AdoptionIn(Input):
    mrc: Mrc | None = Field(None, description="A point of a sweep. Leave it out for a tuning.")


def start(tx: Transaction, details: StudyIn) -> Job:
    departments = [tx.get(Department, number) for number in dict.fromkeys(details.department_ids)]
    scenario = validated(
        engine.Scenario,
        departments=[_simulated(tx, department) for department in departments],
        **details.model_dump(include={"utilisation", "pairs", "triples"}),
    )
    return leases.enqueue(
        tx,
        STUDY_JOB,
        Queue.BATCH,
        scenario=scenario.model_dump(mode="json"),
        department_ids=[department.id for department in departments],
        **details.model_dump(include={"aim", "runs", "seed"}),
    )


def every() -> Select[Job]:
    return select(Job).where(Job.kind == STUDY_JOB).order_by(Job.id.desc())


def get(tx: Transaction, job_id: int) -> Job:
    job = tx.db.scalar(every().where(Job.id == job_id))
    if job is None:
        raise NotFound(f"There is no simulation with id {job_id}.")
    return job


def adopt(tx: Transaction, job_id: int, details: AdoptionIn) -> None:
    """Change the rules of every department that took part."""
    job = get(tx, job_id)
    if job.status is not JobStatus.SUCCEEDED or job.result is None:
        raise Conflict("This simulation has no result.")
    swept = [point["mrc"] for point in job.result.get("points", [])]
    if details.mrc not in (swept or [None]):
        wanted = f"one of {', '.join(f'{mrc:g}' for mrc in swept)}" if swept else "no mrc"
        raise Invalid(f"Give {wanted}.", field="mrc")
    department_ids = job.arguments["department_ids"]
    tx.lock(Department, department_ids)
    studied = (job.arguments | job.result)["scenario"]["departments"]
    for department_id, simulated in zip(department_ids, studied, strict=True):
        present = rules_of(tx, department_id)
        _require_same_groups(present, simulated)
        found = {"mrc": details.mrc} if swept else _tuned(present, simulated)
        group_changes.change(tx, department_id, BookingRulesChange.model_validate(found))
    log.record(tx, "job.simulation_adopted", job.id, mrc=details.mrc)


def _simulated(tx: Transaction, department: Department) -> Json:
    """Every simulated visit takes one slot, so a slot there is as long as a usual visit here."""
    own_rules, days = rules_of(tx, department.id), group_changes.slots_by_day(tx, department)
    if not days:
        raise Invalid(
            f"{department.name} has no slots in the coming weeks.", field="department_ids"
        )
    after_minutes = func.coalesce(VisitType.after_minutes, 0)
    recent = tx.db.execute(
        select(Referral.group, Referral.priority, Referral.minutes + after_minutes)
        .outerjoin(VisitType)
        .where(Referral.department_id == department.id)
        .where(Referral.referred_on > department.today(tx.now) - HISTORY)
    ).all()
    sizes = [slots_needed(minutes, department.slot_minutes) for *_, minutes in recent]
    size, groups = round(mean(sizes or [1])), own_rules.in_effect
    visits = max(1, median_low(days.values()) // size)
    owned = Counter(engine.allocate([group.slots for group in groups], visits))
    demand = Counter(own_rules.group_for(name, priority).name for name, priority, _ in recent)
    return own_rules.model_dump() | {
        "name": department.name,
        "slots_per_day": visits,
        "slot_minutes": size * department.slot_minutes,
        "resources": sum(each.active for each in resources_of(tx, department)),
        "groups": [
            group.model_dump(exclude={"from_priority"})
            | {"slots": owned[number]}
            | {"demand": demand[group.name] if len(recent) >= ENOUGH_REFERRALS else group.slots}
            for number, group in enumerate(groups)
        ],
    }


def _require_same_groups(present: BookingRulesOut, simulated: Json) -> None:
    windows = [(group.name, group.from_day, group.till_day) for group in present.in_effect]
    if windows != [(g["name"], g["from_day"], g["till_day"]) for g in simulated["groups"]]:
        raise Conflict(f"The groups of {simulated['name']} have changed since. Simulate again.")


def _tuned(present: BookingRulesOut, simulated: Json) -> Json:
    betas = [group["beta"] for group in simulated["groups"]]
    found = {name: simulated[name] for name in ("p1", "p2", "mrc")}
    if not present.groups:
        # With one group, scaling every cost is the same as scaling mrc the other way.
        return found | {"mrc": round(found["mrc"] / betas[0], 3)}
    pairs = zip(present.groups, betas, strict=True)
    return found | {"groups": [group.model_dump() | {"beta": beta} for group, beta in pairs]}
