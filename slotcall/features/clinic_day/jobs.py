"""The job that searches for a clinic day's front."""

from dataclasses import asdict
from functools import partial

from pydantic_core import to_jsonable_python
from sqlalchemy import select, update

from slotcall.core.jobs import leases
from slotcall.core.jobs.leases import Lease, LeaseLost
from slotcall.core.jobs.runner import report
from slotcall.core.store.service import Service
from slotcall.engines import clinic_day as engine
from slotcall.features.clinic_day.models import Search


def run_search(service: Service, lease: Lease) -> None:
    """Every schedule is explained here, so that no page has to load the simulation."""
    own = Search.job_id == lease.job_id
    with service.reading() as tx:
        search = tx.db.scalar(select(Search).where(own))
    if search is None:
        raise LeaseLost

    def should_stop() -> bool:
        with service.reading() as tx:
            return bool(tx.db.scalar(select(Search.stop_asked).where(own)))

    problem = engine.ClinicProblem.model_validate(search.problem)
    options, progress = (
        engine.Options(**lease.arguments["options"]),
        partial(report, service, lease),
    )
    result = engine.solve(problem, options, progress=progress, should_stop=should_stop)
    explanations = [
        asdict(engine.explain(problem, schedule.arrivals, options.seed))
        for schedule in (*result.front, result.baseline)
    ]
    with service.writing() as tx:
        tx.db.execute(update(Search).where(own).values(explanations=explanations))
        leases.succeed(tx, lease, to_jsonable_python(asdict(result)) | {"search_id": search.id})
