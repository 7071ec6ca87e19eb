"""The surgeons, and the case history."""

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import OperatorPage, ReaderPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet_of
from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import Search
from slotcall.core.departments import surgeons
from slotcall.core.departments.models import Surgeon
from slotcall.core.departments.schemas import SurgeonChange, SurgeonIn
from slotcall.features.theatre import durations, surgeon_changes, surgeries
from slotcall.features.theatre.schemas import CaseIn

router = APIRouter(prefix="/theatre")


@router.get("/surgeons")
def all_surgeons(page: ReaderPage, number: PageNumber = 1) -> Response:
    with page.reading() as tx:
        return page.render("theatre/surgeons.html", surgeons=sheet_of(surgeons.every(tx), number))


@router.post("/surgeons")
@on_refusal_show(all_surgeons)
def add_surgeon(page: OperatorPage) -> Response:
    with page.writing() as tx:
        surgeons.add(tx, page.form.parse(SurgeonIn))
    return page.redirect("/theatre/surgeons", "The surgeon is added.")


@router.get("/surgeons/{surgeon_id}/edit")
def edit_surgeon(page: OperatorPage, surgeon_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render("theatre/edit_surgeon.html", surgeon=tx.get(Surgeon, surgeon_id))


@router.post("/surgeons/{surgeon_id}/edit")
@on_refusal_show(edit_surgeon)
def change_surgeon(page: OperatorPage, surgeon_id: PathId) -> Response:
    with page.writing() as tx:
        surgeon_changes.change(tx, surgeon_id, page.form.changes(SurgeonChange))
    return page.redirect("/theatre/surgeons", "The surgeon is saved.")


@router.get("/surgeons/{surgeon_id}/retire")
def retiring_form(page: OperatorPage, surgeon_id: PathId) -> Response:
    with page.reading() as tx:
        surgeon = tx.get(Surgeon, surgeon_id)
        others = (each for each in surgeons.every(tx) if each.active and each is not surgeon)
        return page.render(
            "theatre/retire.html",
            surgeon=surgeon,
            others=sorted(others, key=lambda each: each.specialty != surgeon.specialty),
            coming=surgeries.with_days(tx, surgeon_changes.to_come(tx, surgeon)),
        )


@router.post("/surgeons/{surgeon_id}/retire")
@on_refusal_show(retiring_form)
def retire_surgeon(page: OperatorPage, surgeon_id: PathId) -> Response:
    choice = page.form.text("successor_id")
    fate = {"displace": True} if choice == "nobody" else {"successor_id": choice or None}
    try:
        with page.writing() as tx:
            details = validated(SurgeonChange, active=False, **fate)
            surgeon, handed_over, displaced = surgeon_changes.change(tx, surgeon_id, details)
    except surgeon_changes.HasSurgeries:
        raise Invalid("Choose what happens to these patients.", field="successor_id") from None
    if not handed_over:
        return page.redirect(
            "/theatre" if displaced else "/theatre/surgeons", "The surgeon is retired."
        )
    with page.reading() as tx:
        handed = surgeries.with_days(tx, handed_over)
        return page.render("theatre/retire.html", surgeon=surgeon, others=None, coming=handed)


@router.post("/surgeons/{surgeon_id}/restore")
def restore_surgeon(page: OperatorPage, surgeon_id: PathId) -> Response:
    with page.writing() as tx:
        surgeon_changes.change(tx, surgeon_id, SurgeonChange(active=True))
    return page.redirect("/theatre/surgeons", "The surgeon can be given surgeries again.")


@router.get("/history")
def case_history(page: ReaderPage, q: Search = "", number: PageNumber = 1) -> Response:
    with page.reading() as tx:
        found = [
            each for each in durations.procedures(tx) if q.casefold() in " ".join(each).casefold()
        ]
        return page.render(
            "theatre/history.html",
            procedures=sheet_of(found, number),
            history=durations.history(tx),
        )


@router.post("/history")
@on_refusal_show(case_history)
def add_past_case(page: OperatorPage) -> Response:
    with page.writing() as tx:
        durations.add_cases(tx, [page.form.parse(CaseIn)])
    return page.redirect("/theatre/history", "The case is added.")
