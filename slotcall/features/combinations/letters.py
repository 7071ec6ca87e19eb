"""What a patient is sent when they may choose their own times."""

from collections.abc import Sequence

from slotcall.common.language import gettext as _
from slotcall.common.language import speaking
from slotcall.core.messages import outbox
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction


def send_choose(tx: Transaction, referrals: Sequence[Referral]) -> None:
    with speaking(referrals[0].patient.language):
        subject, news = _("Choose a time for your visit"), _("We are ready to book your visit.")
        if len(referrals) > 1:
            subject = _("Choose a day for your visits")
            news = _(
                "You need %(count)d visits, and we will try to fit them into one day.",
                count=len(referrals),
            )
        how = _(
            "Open your link to see the times that we can offer, and choose the one that suits you."
        )
        outbox.send(
            tx, referrals[0], outbox.Letter("choose", subject, [news, how], _("See the times"))
        )
