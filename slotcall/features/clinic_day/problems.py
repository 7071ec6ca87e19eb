"""A clinic day as the engine's problem."""

from collections.abc import Mapping
from math import ceil, floor

from slotcall.common.errors import Invalid, validated
from slotcall.core.store.db import Json
from slotcall.engines import clinic_day as engine
from slotcall.features.clinic_day.clinics import UnknownResource
from slotcall.features.clinic_day.models import ClinicDay, Visit
from slotcall.features.clinic_day.seats import Seat, Seating

_FROM_THE_CLINIC = (
    "block_minutes",
    "no_show_chance",
    "lateness_mean_minutes",
    "lateness_sd_minutes",
)


def of(
    day: ClinicDay, seating: Seating, spare: Mapping[str, int], extra_servers: Mapping[str, int]
) -> engine.ClinicProblem:
    """A stored problem holds no names, but a refusal should."""
    if not (seats := seating.seats(spare)):
        raise Invalid("The day has no patients. Add them first.")
    named = {_name(seat.visit) if seat.visit else key: seat for key, seat in seats.items()}
    _build(day, named, extra_servers)
    problem = _build(day, seats, extra_servers)
    if shared := seating.rooms.stand_for:
        names = [seating.rooms.names.get(each.resource_id or 0) for each in seats.values()]
        return _one_each(problem, shared, names, extra_servers.get(shared, 0))
    return problem


def _one_each(
    problem: engine.ClinicProblem, shared: str, names: list[str | None], extra: int
) -> engine.ClinicProblem:
    """Each patient's steps with `shared` go to the one that is named. An extra one helps all."""
    if None in names:
        return problem
    if extra < 0:
        raise Invalid(f"Patients are booked with their own {shared}. Move them to plan for fewer.")
    whole = problem.model_dump(mode="json")
    others = {name: count for name, count in whole["resources"].items() if name != shared}
    resources, pathways = others | ({shared: extra} if extra else {}), {}
    for patient, name in zip(whole["patients"], names, strict=True):
        own = f"{shared}: {name}"[:200]
        steps, resources[own] = whole["pathways"][patient["pathway"]], 1
        patient["pathway"] = f"{patient['pathway'][:100]}, with {name}"[:200]
        pathways[patient["pathway"]] = [_with(step, shared, own, bool(extra)) for step in steps]
    return validated(engine.ClinicProblem, **whole | {"resources": resources, "pathways": pathways})


def _with(step: Json, shared: str, own: str, has_help: bool) -> Json:
    rooms = [step["resource"], *step["alternatives"]]
    first, *rest = [own if each == shared else each for each in rooms]
    return step | {
        "resource": first,
        "alternatives": rest + [shared] * (has_help and shared in rooms),
    }


def check(day: ClinicDay, visit: Visit) -> None:
    """Others who were loaded from the calendar may lack a surgeon, and are given one in turn."""
    sound = (each for each in day.visits if each is visit or not each.loaded)
    seats = {_name(each): Seat(each.pathway, day.start, day.end, None, each) for each in sound}
    _build(day, seats, day.extra_servers)


def essence(problem: Json) -> Json:
    """What a schedule depends on. The present times only give it a baseline."""
    used = {patient["pathway"] for patient in problem["patients"]}
    return problem | {
        "patients": [patient | {"present_minute": None} for patient in problem["patients"]],
        "pathways": {name: problem["pathways"][name] for name in used},
    }


def without_staffing(problem: Json) -> Json:
    """What two searches share if they differ only in how many there are of each resource."""
    pathways = essence(problem)["pathways"].items()
    steps = {name: [step | {"alternatives": None} for step in own] for name, own in pathways}
    return essence(problem) | {"resources": None, "pathways": steps}


def _name(visit: Visit) -> str:
    return f"{visit.patient.name[:90]} ({visit.patient.mrn[:99]})"


def _patient(day: ClinicDay, seat: Seat) -> Json:
    """One who stays at a time off the grid counts as due at the time on it before."""
    visit, block = seat.visit, day.clinic.block_minutes
    first, last = ceil(day.minute_of(seat.first)), floor(day.minute_of(seat.last))
    if seat.stays or (visit is None and last // block * block < first):
        first = last = last // block * block
    present = visit.arrives_at if visit else None
    chance = visit.no_show_chance if visit else None
    return {
        "pathway": seat.pathway,
        "surgeon": visit.surgeon if visit else None,
        "no_show_chance": day.clinic.no_show_chances.get(seat.pathway)
        if chance is None
        else chance,
        **_limits(day, visit, first, last),
        "present_minute": None if present is None else round(day.minute_of(present)),
    }


def _limits(day: ClinicDay, visit: Visit | None, first: int, last: int) -> Json:
    if visit and visit.fixed_at and first == last:
        return {"fixed_minute": first}
    is_open = last >= round(day.minute_of(day.end))
    return {"earliest_minute": first or None, "latest_minute": None if is_open else last}


def _build(
    day: ClinicDay, seats: Mapping[str, Seat], extra_servers: Mapping[str, int]
) -> engine.ClinicProblem:
    patients = [{"id": name} | _patient(day, seat) for name, seat in seats.items()]
    return validated(
        engine.ClinicProblem,
        **{field: getattr(day.clinic, field) for field in _FROM_THE_CLINIC},
        closing_minute=round(day.minute_of(day.end)),
        resources=_servers(day, extra_servers),
        pathways=day.clinic.pathways,
        patients=patients,
    )


def _servers(day: ClinicDay, extra: Mapping[str, int]) -> Json:
    servers = dict(day.clinic.resources)
    for name, more in extra.items():
        if name not in servers:
            raise UnknownResource(f"{day.clinic.name} has no resource {name}.")
        servers[name] += more
        if servers[name] < 1:
            raise Invalid(f"That would leave no {name}. At least one is needed.")
    return servers
