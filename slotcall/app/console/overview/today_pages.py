from fastapi import APIRouter, Response

from slotcall.app.web.page import ReaderPage
from slotcall.features.overview import summary

router = APIRouter()


@router.get("/")
def overview(page: ReaderPage) -> Response:
    with page.reading() as tx:
        return page.render(
            "overview/overview.html",
            summaries=summary.of_departments(tx),
            theatre_days=summary.theatre_days(tx),
            trouble=summary.trouble(tx),
            sends_mail=tx.settings.smtp_url is not None,
        )
