"""A clinic's resources and pathways."""

from collections.abc import Mapping, Sequence

from sqlalchemy import select

from slotcall.common.clock import long_date
from slotcall.common.errors import Invalid, validated
from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.booking.models import PlannedTime
from slotcall.core.booking.news import is_elsewhere
from slotcall.core.departments import visit_types
from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.departments.records import InUse, NameTaken, require_own
from slotcall.core.messages.letter import Change
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.clinic_day import letters, listing
from slotcall.features.clinic_day.models import Clinic, ClinicDay, Template
from slotcall.features.clinic_day.schemas import ClinicChange, ClinicIn, ResourceRow, StepRows


class UnknownResource(Invalid):
    pass


def add(tx: Transaction, details: ClinicIn) -> Clinic:
    _require_department(tx, details)
    clinic = Clinic(**details.model_dump(mode="json"))
    _require_known_resources(clinic)
    _require_own(tx, clinic)
    tx.db.add(clinic)
    tx.flush(on_clash=NameTaken("clinic", details.name))
    log.record(tx, "clinic.added", clinic.id, name=clinic.name)
    return clinic


def in_order(tx: Transaction) -> Sequence[Clinic]:
    return tx.db.scalars(select(Clinic).order_by(Clinic.name)).all()


def named(tx: Transaction, name: str) -> Clinic:
    if found := next((each for each in in_order(tx) if folded(each.name) == folded(name)), None):
        return found
    raise Invalid(f"There is no clinic {name}.")


def change(tx: Transaction, clinic_id: int, details: ClinicChange) -> Clinic:
    clinic = tx.locked(Clinic, clinic_id)
    _require_department(tx, details)
    _forget_removed(tx, clinic)
    # In full: a step's own defaults would otherwise be left out of what is stored.
    given = details.model_dump(mode="json", include=details.model_fields_set)
    location = clinic.location
    if given.get("department_id", clinic.department_id) != clinic.department_id:
        _require_unplanned(tx, clinic)
        given = {"resource_ids": [], "visit_types": {}} | given
    for name in ("visit_types", "no_show_chances") if "pathways" in given else ():
        kept = {k: v for k, v in getattr(clinic, name).items() if k in given["pathways"]}
        given.setdefault(name, kept)
    if changed := apply_change(clinic, given):
        tx.flush(on_clash=NameTaken("clinic", clinic.name))
        _require_known_resources(clinic)
        _require_own(tx, clinic)
        _require_none_stranded(tx, clinic)
        if is_elsewhere(location, clinic.location):
            _tell_of_place(tx, clinic)
        log.record(tx, "clinic.changed", clinic.id, fields=sorted(changed))
    return clinic


def remove(tx: Transaction, clinic_id: int) -> None:
    tx.db.delete(tx.locked(Clinic, clinic_id))
    tx.flush(on_clash=InUse("A clinic that has days, or a weekly template, cannot be removed."))
    log.record(tx, "clinic.removed", clinic_id)


def set_resources(tx: Transaction, clinic_id: int, rows: list[ResourceRow]) -> None:
    """Pathways, and the patients still to come, follow a resource to its new name."""
    clinic, names = tx.locked(Clinic, clinic_id), [row.name for row in rows]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise NameTaken("resource", twice, "resources")
    new = {row.renamed_from: row.name for row in rows if row.renamed_from}
    pathways = {
        name: [_renamed(step, new) for step in steps] for name, steps in clinic.pathways.items()
    }
    for day in _coming(tx, clinic):
        day.extra_servers = {new.get(name, name): more for name, more in day.extra_servers.items()}
        for visit in day.visits:
            visit.surgeon = visit.surgeon and new.get(visit.surgeon, visit.surgeon)
    resources = {row.name: row.servers for row in rows}
    clinic.booked_with = clinic.booked_with and new.get(clinic.booked_with, clinic.booked_with)
    change(tx, clinic_id, validated(ClinicChange, resources=resources, pathways=pathways))


def set_pathway(tx: Transaction, clinic_id: int, was: str, rows: StepRows | None) -> None:
    """Add a pathway, replace the one that `was` names or, without rows, remove that."""
    clinic = tx.locked(Clinic, clinic_id)
    _forget_removed(tx, clinic)
    pathways = {name: steps for name, steps in clinic.pathways.items() if name != was}
    had = [each.id for each in listing.types_of(tx, clinic).get(was, [])]
    types, chances = ({k: v for k, v in own.items() if k != was} for own in _by_pathway(clinic))
    if rows:
        # Until the ticks are changed, a type with the pathway's name follows it by itself.
        is_as_it_was = rows.visit_type_ids == had and (rows.name == was or not had)
        if was in clinic.visit_types or not is_as_it_was:
            types[rows.name] = rows.visit_type_ids
        chances |= {} if rows.no_show_chance is None else {rows.name: rows.no_show_chance}
        if rows.name in pathways:
            raise NameTaken("pathway", rows.name)
        ordered = sorted(rows.steps, key=lambda step: step.place)
        pathways[rows.name] = [step.model_dump(exclude={"place"}) for step in ordered]
        for visit in (visit for day in _coming(tx, clinic) for visit in day.visits):
            visit.pathway = rows.name if visit.pathway == was else visit.pathway
    details = {"visit_types": types, "no_show_chances": chances}
    change(
        tx, clinic_id, validated(ClinicChange, pathways=dict(sorted(pathways.items())), **details)
    )


def _forget_removed(tx: Transaction, clinic: Clinic) -> None:
    """Visit types and resources can be removed without the clinic being asked."""
    clinic.resource_ids = [each for each in clinic.resource_ids if tx.db.get(Resource, each)]
    clinic.visit_types = {
        name: [each for each in ids if tx.db.get(VisitType, each)]
        for name, ids in clinic.visit_types.items()
    }


def _by_pathway(clinic: Clinic) -> tuple[Json, Json]:
    return clinic.visit_types, clinic.no_show_chances


def _require_own(tx: Transaction, clinic: Clinic) -> None:
    if clinic.booked_with and clinic.booked_with not in clinic.resources:
        raise UnknownResource(
            f"Patients are booked with {clinic.booked_with}, which is not a resource.",
            field="booked_with",
        )
    for name in (name for own in _by_pathway(clinic) for name in own):
        if name not in clinic.pathways:
            raise Invalid(f"There is no pathway {name}.")
    ids = [number for own in clinic.visit_types.values() for number in own]
    if clinic.department_id is None:
        if ids or clinic.resource_ids:
            raise Invalid("Choose the clinic's department first.", field="department_id")
        return
    department = tx.get(Department, clinic.department_id)
    require_own(tx, department, clinic.resource_ids, "resource_ids")
    for number in ids:
        name = visit_types.own(tx, department, number, "visit_types").name
        if ids.count(number) > 1:
            raise Invalid(f"{name} can follow only one pathway.", field="visit_type_ids")


def _require_unplanned(tx: Transaction, clinic: Clinic) -> None:
    planned = select(PlannedTime).where(
        PlannedTime.clinic_day_id.in_([d.id for d in _coming(tx, clinic)])
    )
    if tx.count(planned) or tx.count(select(Template).filter_by(clinic_id=clinic.id)):
        raise InUse(
            "The clinic holds time in its department's calendar. Stop its weekly templates and "
            "remove its planned days first.",
            field="department_id",
        )


def _require_department(tx: Transaction, details: ClinicChange) -> None:
    if details.department_id:
        tx.get(Department, details.department_id)


def _renamed(step: Json, new: Mapping[str, str]) -> Json:
    first, *others = (new.get(name, name) for name in (step["resource"], *step["alternatives"]))
    return step | {"resource": first, "alternatives": others}


def _tell_of_place(tx: Transaction, clinic: Clinic) -> None:
    for day in _coming(tx, clinic):
        for visit in day.visits:
            if visit.told and visit.arrives_at and visit.arrives_at > tx.now:
                letters.send_time(tx, day, visit, None, Change.PLACE)


def _coming(tx: Transaction, clinic: Clinic) -> list[ClinicDay]:
    coming = select(ClinicDay).where(ClinicDay.clinic_id == clinic.id, ClinicDay.end > tx.now)
    return list(tx.db.scalars(coming))


def _require_known_resources(clinic: Clinic) -> None:
    for pathway, steps in clinic.pathways.items():
        for name in (name for step in steps for name in (step["resource"], *step["alternatives"])):
            if name not in clinic.resources:
                raise UnknownResource(
                    f"The pathway {pathway} uses {name}, which is not a resource."
                )


def _require_none_stranded(tx: Transaction, clinic: Clinic) -> None:
    for day in _coming(tx, clinic):
        pathways = {
            visit.pathway for visit in day.visits if not visit.loaded
        } - clinic.pathways.keys()
        surgeons = {
            visit.surgeon for visit in day.visits if visit.surgeon and not visit.loaded
        } - clinic.resources.keys()
        if gone := pathways or surgeons:
            raise InUse(f"Patients on {long_date(day.date)} still need {min(gone)}.")
