"""The search in the header, and the list of all patients."""

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.page import ReaderPage
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.fields import Search
from slotcall.core.patients import search
from slotcall.core.patients.models import Patient

router = APIRouter()


@router.get("/search")
def find_patient(page: ReaderPage, q: Search = "") -> Response:
    if not q:
        return page.redirect("/patients")
    with page.reading() as tx:
        found = search.find(tx, q)
        similar = [] if found.patients else search.similar(tx, q)
    if len(found.patients) == 1:
        return page.redirect(f"/patients/{found.patients[0].id}")
    page.log_list(each.id for each in found.patients or similar)
    return page.render("patients/found.html", found=found, similar=similar, q=q)


@router.get("/patients")
def patients(page: ReaderPage, q: Search = "", number: PageNumber = 1) -> Response:
    with page.reading() as tx:
        found = select(Patient).where(search.matching(tx, q)).order_by(Patient.name_key, Patient.id)
        listed = sheet(tx, found, number)
    page.log_list(each.id for each in listed.rows)
    return page.render("patients/list.html", patients=listed, q=q)
