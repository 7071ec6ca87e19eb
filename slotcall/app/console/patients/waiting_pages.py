from fastapi import APIRouter, Response

from slotcall.app.web.page import ReaderPage
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.errors import validated
from slotcall.common.fields import Id, Search
from slotcall.core.departments import visit_types
from slotcall.core.departments.records import chosen_or_first, departments, resource_names
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.referrals import narrowed, waiting_list
from slotcall.features.overview import waiting

router = APIRouter()


@router.get("/waiting-list")
def one_waiting_list(
    page: ReaderPage, department: Id | None = None, q: Search = "", number: PageNumber = 1
) -> Response:
    given = page.request.query_params
    view = validated(
        waiting.View, **{n: given[n] for n in waiting.View.model_fields if given.get(n)}
    )
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
        in_use = (
            waiting_list(shown.id).order_by(None).with_only_columns(Referral.priority).distinct()
        )
        priorities = {*tx.db.scalars(in_use), *filter(None, [view.priority])}
        return page.render(
            "patients/waiting_list.html",
            department=shown,
            departments=departments(tx),
            names=resource_names(tx, shown),
            visit_types=visit_types.of(tx, shown.id),
            priorities=sorted(priorities, reverse=True),
            view=view,
            referrals=sheet(tx, narrowed(tx, waiting.listed(tx, shown, view), q), number),
        )
