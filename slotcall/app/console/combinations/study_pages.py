"""An admin simulates the hospital, and adopts what it finds."""

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.core.departments.records import departments
from slotcall.features.combinations import studies

router = APIRouter(prefix="/simulations")


@router.get("")
def simulations(page: AdminPage, number: PageNumber = 1) -> Response:
    with page.reading() as tx:
        return page.render(
            "combinations/studies.html",
            departments=[(each.id, each.name) for each in departments(tx)],
            usual=studies.StudyIn.model_construct(department_ids=[]),
            jobs=sheet(tx, studies.every(), number),
        )


@router.post("")
@on_refusal_show(simulations)
def simulate(page: AdminPage) -> Response:
    with page.writing() as tx:
        job = studies.start(tx, page.form.parse(studies.StudyIn))
    return page.redirect(f"/simulations/{job.id}")


@router.get("/{job_id}")
def one_simulation(page: AdminPage, job_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render("combinations/study.html", job=studies.get(tx, job_id))


@router.post("/{job_id}/adopt")
@on_refusal_show(one_simulation)
def adopt(page: AdminPage, job_id: PathId) -> Response:
    with page.writing() as tx:
        studies.adopt(tx, job_id, page.form.parse(studies.AdoptionIn))
    return page.redirect(f"/simulations/{job_id}", "The departments now use these settings.")
