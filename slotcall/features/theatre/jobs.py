"""The jobs that plan a theatre day, and that advise its desk."""

from functools import partial

from slotcall.core.jobs import leases
from slotcall.core.jobs.leases import Lease
from slotcall.core.jobs.runner import report
from slotcall.core.store.service import Service
from slotcall.engines import theatre as engine
from slotcall.features.theatre import advice, outlooks, problems
from slotcall.features.theatre.models import TheatreDay


def run_plan(service: Service, lease: Lease) -> None:
    with service.reading() as tx:
        day = tx.get(TheatreDay, lease.arguments["day_id"])
    options = engine.PlanOptions(**lease.arguments["options"])
    found = engine.plan(problems.to_plan(day), options, partial(report, service, lease))
    with service.writing() as tx:
        plan = outlooks.of_plan(day, found, tx.now).model_dump(mode="json")
        tx.locked(TheatreDay, day.id).plan = plan
        leases.succeed(tx, lease, plan)


def run_advice(service: Service, lease: Lease) -> None:
    with service.reading() as tx:
        day = tx.get(TheatreDay, lease.arguments["day_id"])
    found = advice.work_out(day, tx.now)
    with service.writing() as tx:
        advice.store(tx, day.id, found)
        leases.succeed(tx, lease, found.model_dump(mode="json"))
