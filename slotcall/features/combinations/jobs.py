"""The jobs that search for a patient's options, and that simulate the hospital."""

from dataclasses import asdict
from functools import partial

from pydantic_core import to_jsonable_python

from slotcall.core.jobs import leases
from slotcall.core.jobs.leases import Lease
from slotcall.core.jobs.runner import report
from slotcall.core.store.service import Service
from slotcall.engines import combinations as engine
from slotcall.features.combinations import patient_agent, requests
from slotcall.features.combinations.models import BookingRequest
from slotcall.features.combinations.schemas import RequestOut


def run_search(service: Service, lease: Lease) -> None:
    """Search outside any lock. If part of what was found has gone, search again under them."""
    request_id = lease.arguments["request_id"]
    with service.reading() as tx:
        found = patient_agent.search(tx, tx.get(BookingRequest, request_id))
    with service.writing() as tx:
        request = requests.locked(tx, request_id)
        if requests.is_open(request) and not requests.hold(tx, request, found):
            requests.hold(tx, request, patient_agent.search(tx, request))
        leases.succeed(tx, lease, RequestOut.model_validate(request).model_dump(mode="json"))


def run_study(service: Service, lease: Lease) -> None:
    scenario = engine.Scenario.model_validate(lease.arguments["scenario"])
    runs, seed = lease.arguments["runs"], lease.arguments["seed"]
    progress = partial(report, service, lease)
    # This policy follows each department's own `urgent_first`, and asks again as the service does.
    options = {"policy": engine.Policy.URGENT_FIRST, "runs": runs, "seed": seed}
    if lease.arguments["aim"] == "tune":
        result = asdict(engine.tune(scenario, engine.TuningOptions(**options), progress))
    else:
        result = asdict(engine.sweep(scenario, engine.Options(**options), progress))
    with service.writing() as tx:
        leases.succeed(tx, lease, to_jsonable_python(result))
