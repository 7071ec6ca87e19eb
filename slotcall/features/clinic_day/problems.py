"""A clinic day as the engine's problem."""

from collections.abc import Callable, Mapping
from datetime import datetime

from slotcall.common.errors import Invalid, validated
from slotcall.core.store.db import Json
from slotcall.engines import clinic_day as engine
from slotcall.features.clinic_day.clinics import UnknownResource
from slotcall.features.clinic_day.models import ClinicDay, Visit

_FROM_THE_CLINIC = (
    "block_minutes",
    "no_show_chance",
    "lateness_mean_minutes",
    "lateness_sd_minutes",
)


def of(day: ClinicDay, extra_servers: Mapping[str, int]) -> engine.ClinicProblem:
    """A stored problem holds no names, but a refusal should."""
    check(day, extra_servers)
    return _build(day, extra_servers, lambda visit: str(visit.id))


def check(day: ClinicDay, extra_servers: Mapping[str, int]) -> None:
    if not day.visits:
        raise Invalid("The day has no patients. Add them first.")
    _build(
        day, extra_servers, lambda visit: f"{visit.patient.name[:90]} ({visit.patient.mrn[:99]})"
    )


def essence(problem: Json) -> Json:
    """What a schedule depends on. The present times only give it a baseline."""
    used = {patient["pathway"] for patient in problem["patients"]}
    return problem | {
        "patients": [patient | {"present_minute": None} for patient in problem["patients"]],
        "pathways": {name: problem["pathways"][name] for name in used},
    }


def _build(
    day: ClinicDay, extra_servers: Mapping[str, int], name: Callable[[Visit], str]
) -> engine.ClinicProblem:
    def minute(instant: datetime | None) -> int | None:
        return None if instant is None else round(day.minute_of(instant))

    patients = [
        {
            "id": name(visit),
            "pathway": visit.pathway,
            "surgeon": visit.surgeon,
            "no_show_chance": visit.no_show_chance,
            "earliest_minute": minute(visit.earliest_at),
            "latest_minute": minute(visit.latest_at),
            "fixed_minute": minute(visit.fixed_at),
            "present_minute": minute(visit.arrives_at),
        }
        for visit in day.visits
    ]
    return validated(
        engine.ClinicProblem,
        **{field: getattr(day.clinic, field) for field in _FROM_THE_CLINIC},
        closing_minute=minute(day.end),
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
