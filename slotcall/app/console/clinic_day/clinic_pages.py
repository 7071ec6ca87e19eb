"""Clinics, their resources and their pathways."""

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.errors import validated
from slotcall.common.name_lists import in_one_box
from slotcall.core.departments import visit_types
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import resources_of
from slotcall.core.departments.schemas import zone_names
from slotcall.features.clinic_day import clinics, listing, weekly
from slotcall.features.clinic_day.models import Clinic, ClinicDay
from slotcall.features.clinic_day.schemas import ClinicChange, ClinicIn, ResourceRows, StepRows

router = APIRouter(prefix="/clinics")


@router.get("")
def all_clinics(page: ReaderPage, number: PageNumber = 1, past: bool = False) -> Response:
    is_over, start = ClinicDay.end <= page.service.clock(), ClinicDay.start
    days = select(ClinicDay).where(is_over if past else ~is_over)
    days = days.order_by(start.desc() if past else start, ClinicDay.id)
    with page.reading() as tx:
        shown = [each.id for each in sheet(tx, days, number).rows]
    listing.refresh(page.service, shown)
    with page.reading() as tx:
        return page.render(
            "clinic_day/list.html",
            clinics=clinics.in_order(tx),
            days=sheet(tx, days, number),
            past=past,
        )


@router.get("/new")
def new_clinic(page: SchedulerPage) -> Response:
    return page.render(
        "clinic_day/edit.html", clinic=None, shown=ClinicChange(), zones=zone_names(), rooms=[]
    )


@router.post("/new")
@on_refusal_show(new_clinic)
def add_clinic(page: SchedulerPage) -> Response:
    with page.writing() as tx:
        clinic = clinics.add(tx, page.form.parse(ClinicIn))
    return page.redirect(f"/clinics/{clinic.id}", "The clinic is added. Give it resources next.")


@router.get("/{clinic_id}")
def one_clinic(page: ReaderPage, clinic_id: PathId) -> Response:
    with page.reading() as tx:
        clinic = tx.get(Clinic, clinic_id)
        linked = {
            "types": listing.types_of(tx, clinic),
            "templates": weekly.of_clinic(tx, clinic.id),
        }
        department = tx.db.get(Department, clinic.department_id or 0)
    rows = [
        {"name": name, "renamed_from": name, "servers": count}
        for name, count in clinic.resources.items()
    ]
    return page.render(
        "clinic_day/clinic.html", clinic=clinic, department=department, resources=rows, **linked
    )


@router.get("/{clinic_id}/edit")
def edit_clinic(page: SchedulerPage, clinic_id: PathId) -> Response:
    with page.reading() as tx:
        clinic = tx.get(Clinic, clinic_id)
        department = tx.db.get(Department, clinic.department_id or 0)
        rooms = resources_of(tx, department) if department else []
    return page.render("clinic_day/edit.html", clinic=clinic, shown=clinic, rooms=rooms)


@router.post("/{clinic_id}/edit")
@on_refusal_show(edit_clinic)
def change_clinic(page: SchedulerPage, clinic_id: PathId) -> Response:
    with page.writing() as tx:
        clinics.change(tx, clinic_id, page.form.changes(ClinicChange))
    return page.redirect(f"/clinics/{clinic_id}", "The clinic is saved.")


@router.post("/{clinic_id}/remove")
@on_refusal_show(edit_clinic)
def remove_clinic(page: SchedulerPage, clinic_id: PathId) -> Response:
    with page.writing() as tx:
        clinics.remove(tx, clinic_id)
    return page.redirect("/clinics", "The clinic is removed.")


@router.post("/templates/{template_id}/remove")
def remove_template(page: SchedulerPage, template_id: PathId) -> Response:
    with page.writing() as tx:
        template = weekly.remove(tx, template_id)
    return page.redirect(f"/clinics/{template.clinic_id}", "The weekly template is stopped.")


@router.post("/{clinic_id}/resources")
@on_refusal_show(one_clinic)
def set_clinic_resources(page: SchedulerPage, clinic_id: PathId) -> Response:
    rows = validated(ResourceRows, resources=page.form.rows("resources")).resources
    with page.writing() as tx:
        clinics.set_resources(tx, clinic_id, rows)
    return page.redirect(f"/clinics/{clinic_id}", "The resources are saved.")


@router.get("/{clinic_id}/pathway/edit")
def edit_pathway(page: SchedulerPage, clinic_id: PathId, name: str = "") -> Response:
    with page.reading() as tx:
        clinic = tx.get(Clinic, clinic_id)
        kinds = visit_types.of(tx, clinic.department_id or 0)
        chosen = [each.id for each in listing.types_of(tx, clinic).get(name, [])]
    steps = [
        step | {"place": place, "alternatives": in_one_box(step["alternatives"])}
        for place, step in enumerate(clinic.pathways.get(name, []), 1)
    ]
    return page.render(
        "clinic_day/pathway.html", clinic=clinic, name=name, steps=steps, kinds=kinds, chosen=chosen
    )


@router.post("/{clinic_id}/pathway/edit")
@on_refusal_show(edit_pathway)
def set_pathway(page: SchedulerPage, clinic_id: PathId, name: str = "") -> Response:
    removing = "remove" in page.form.values
    rows = None if removing else page.form.parse(StepRows, steps=page.form.rows("steps"))
    with page.writing() as tx:
        clinics.set_pathway(tx, clinic_id, name, rows)
    return page.redirect(
        f"/clinics/{clinic_id}", f"The pathway is {'removed' if removing else 'saved'}."
    )
