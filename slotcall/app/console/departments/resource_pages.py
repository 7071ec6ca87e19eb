"""Renaming, retiring and removing a resource."""

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, StaffPage, on_refusal_show
from slotcall.common.errors import Invalid, validated
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Resource
from slotcall.core.departments.schemas import ResourceChange
from slotcall.core.hours import resource_changes
from slotcall.core.hours.closures import TimeIsBooked
from slotcall.core.referrals.models import Appointment, ReferralStatus

router = APIRouter(prefix="/resources/{resource_id}")


@router.get("")
def edit_resource(page: AdminPage, resource_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render("departments/resource.html", resource=tx.get(Resource, resource_id))


@router.post("")
@on_refusal_show(edit_resource)
def rename_resource(page: AdminPage, resource_id: PathId) -> Response:
    details = validated(ResourceChange, name=page.form.text("name"))
    with page.writing() as tx:
        resource = resource_changes.change(tx, resource_id, details).resource
    return page.redirect(f"/departments/{resource.department_id}", "The resource is saved.")


@router.post("/remove")
@on_refusal_show(edit_resource)
def remove_resource(page: AdminPage, resource_id: PathId) -> Response:
    with page.writing() as tx:
        department_id = tx.get(Resource, resource_id).department_id
        resource_changes.remove(tx, resource_id)
    return page.redirect(f"/departments/{department_id}", "The resource is removed.")


@router.get("/retire")
def retiring_form(page: AdminPage, resource_id: PathId) -> Response:
    return _retiring(page, resource_id, {})


@router.post("/retire")
@on_refusal_show(retiring_form)
def retire(page: AdminPage, resource_id: PathId) -> Response:
    details = page.form.parse(ResourceChange, active=False)
    try:
        with page.writing() as tx:
            _, handed_over, displaced = resource_changes.change(tx, resource_id, details)
    except resource_changes.NotAllHandedOver as refusal:
        return _retiring(page, resource_id, refusal.obstacles)
    except TimeIsBooked:
        raise Invalid(
            "Choose who takes the patients over, or tick the box to cancel their visits.",
            field="successor_id",
        ) from None
    with page.reading() as tx:
        changed = Appointment.id.in_([each.id for each in (*handed_over, *displaced)])
        found = tx.db.scalars(select(Appointment).where(changed).order_by(Appointment.start)).all()
        return page.render(
            "departments/retired.html", resource=tx.get(Resource, resource_id), changed=found
        )


@router.post("/restore")
def restore(page: AdminPage, resource_id: PathId) -> Response:
    with page.writing() as tx:
        resource = resource_changes.change(tx, resource_id, ResourceChange(active=True)).resource
    notice = "The resource is in use again, with any weekly hours that it had."
    return page.redirect(f"/departments/{resource.department_id}", notice)


def _retiring(page: StaffPage, resource_id: int, obstacles: dict[int, str]) -> Response:
    with page.reading() as tx:
        resource = tx.get(Resource, resource_id)
        others = [
            each
            for each in records.resources_of(tx, resource.department)
            if each.active and each is not resource
        ]
        return page.render(
            "departments/retire.html",
            resource=resource,
            others=others,
            booked=resource_changes.to_come(tx, resource),
            waiting=resource_changes.naming(tx, resource, status=ReferralStatus.WAITING),
            orphans=[
                each
                for each in visit_types.of(tx, resource.department_id)
                if resource.id in each.resource_ids
                and not any(other.id in each.resource_ids for other in others)
            ],
            obstacles=obstacles,
        )
