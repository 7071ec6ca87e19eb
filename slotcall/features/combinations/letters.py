"""What a patient is sent when they may choose their own times."""

from slotcall.common.language import gettext as _
from slotcall.core.messages.letter import Letter


def choose(visits: int, *, moves: bool) -> Letter:
    subject, news = _("Choose a time for your visit"), _("We are ready to book your visit.")
    if visits > 1:
        subject = _("Choose a day for your visits")
        news = _(
            "You need %(count)d visits, and we will try to fit them into one day.", count=visits
        )
    if moves:
        news = _("You can choose new times. Until you do, you keep the ones that you have.")
    how = _("Open your link to see the times that we can offer, and choose the one that suits you.")
    return Letter("choose", subject, [news, how], _("See the times"))
