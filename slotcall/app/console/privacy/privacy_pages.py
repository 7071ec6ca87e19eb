import json

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.files import attachment
from slotcall.app.web.page import AdminPage, on_refusal_show
from slotcall.features.privacy import export, retention
from slotcall.features.privacy.schemas import RetentionIn

router = APIRouter()


@router.get("/patients/{patient_id}/export")
def download_patient(page: AdminPage, patient_id: PathId) -> Response:
    with page.writing() as tx:
        content = json.dumps(export.export(tx, patient_id), indent=2, ensure_ascii=False)
    return attachment(f"patient-{patient_id}.json", content.encode(), "application/json")


@router.get("/retention")
def edit_retention(page: AdminPage) -> Response:
    with page.reading() as tx:
        return page.render("privacy/retention.html", kept=retention.of(tx))


@router.post("/retention")
@on_refusal_show(edit_retention)
def save_retention(page: AdminPage) -> Response:
    with page.writing() as tx:
        retention.put(tx, page.form.parse(RetentionIn))
    return page.redirect("/retention", "It is saved.")
