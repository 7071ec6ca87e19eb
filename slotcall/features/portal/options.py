"""A patient chooses among options, on the terms that staff set."""

from slotcall.common.errors import Conflict, NotFound
from slotcall.common.language import later
from slotcall.core.booking import awaiting
from slotcall.core.jobs.models import UNFINISHED
from slotcall.core.jobs.waiting import wait_briefly
from slotcall.core.referrals import links
from slotcall.core.referrals.models import Referral, Series
from slotcall.core.store.service import Actor, Service, Transaction
from slotcall.features.combinations import choosing, requests
from slotcall.features.combinations.models import BookingRequest
from slotcall.features.combinations.schemas import Option
from slotcall.features.portal.schemas import (
    MyDepartment,
    MyOffer,
    MyOption,
    MyOptionIn,
    MyOtherVisit,
    MyVisit,
)


class NothingToChoose(Conflict):
    def __init__(self) -> None:
        super().__init__(later("There is nothing for you to choose just now."))


def offer_to(tx: Transaction, referral_id: int) -> MyOffer | None:
    request = requests.open_for(tx, referral_id)
    if request is None or not request.for_patient:
        return None
    departments = {
        each.id: MyDepartment.model_validate(each.department) for each in request.referrals
    }
    options = [
        MyOption(
            number=option.number,
            same_day=option.same_day,
            visits=[
                MyVisit(department=departments[v.referral_id], **dict(v)) for v in option.visits
            ],
        )
        for option in map(Option.model_validate, request.options)
    ]
    job = request.job
    return MyOffer(
        request_id=request.id,
        departments=[each.name for each in departments.values()],
        state="new"
        if job is None
        else "searching"
        if job.status in UNFINISHED
        else "ready"
        if job.result
        else "failed",
        options=options,
        held_until=request.held_until,
    )


def other_visits(tx: Transaction, referral: Referral) -> list[MyOtherVisit]:
    own = referral.appointment
    visits = [
        MyOtherVisit(
            referral_id=each.id,
            department=MyDepartment.model_validate(each.department),
            start=other.start,
            end=other.end,
            in_combination=bool(own and each.appointment and own.goes_with(each.appointment)),
            in_series=each.series_id is not None and each.series_id == referral.series_id,
            instructions=each.instructions,
        )
        for each in _booked_with(tx, referral)
        if (other := awaiting.agreed(tx, each)) and other.start > tx.now
    ]
    return sorted(visits, key=lambda visit: visit.start)


def own_or_other(tx: Transaction, referral_id: int, wanted: int | None) -> int:
    """One link stands for a whole itinerary."""
    if wanted in (None, referral_id):
        return referral_id
    if wanted not in [each.id for each in _booked_with(tx, tx.get(Referral, referral_id))]:
        raise NotFound("That visit was not booked with this one.")
    return wanted


def search(service: Service, actor: Actor, referral_id: int) -> None:
    with service.writing(actor) as tx:
        offer = offer_to(tx, referral_id)
        # Staff may have withdrawn the offer while this waited for the lock.
        if offer is None or not requests.locked(tx, offer.request_id).for_patient:
            raise NothingToChoose
        job_id = requests.ask_again(tx, offer.request_id).search.id
    wait_briefly(service, job_id)


def book(service: Service, actor: Actor, referral_id: int, chosen: MyOptionIn) -> None:
    with service.reading() as tx:
        request = tx.db.get(BookingRequest, chosen.request_id)
        if not (
            request
            and request.for_patient
            and referral_id in [r.id for r in request.referrals]
            and not any(each.on_hold for each in request.referrals)
        ):
            raise NothingToChoose
    choosing.choose(service, actor, chosen.request_id, chosen.option)


def other_sessions(tx: Transaction, referral: Referral) -> list[Referral]:
    sessions = tx.get(Series, referral.series_id).sessions if referral.series_id else []
    return [each for each in sessions if each is not referral]


def revoke_links(tx: Transaction, referral_id: int) -> None:
    """Every link that opens it, which those of the visits that were booked with it do too."""
    others = _all_booked_with(tx, tx.get(Referral, referral_id))
    links.revoke(tx, referral_id, [each.id for each in others])


def _booked_with(tx: Transaction, referral: Referral) -> list[Referral]:
    return list(filter(tx.sees, _all_booked_with(tx, referral)))


def _all_booked_with(tx: Transaction, referral: Referral) -> list[Referral]:
    together = *other_sessions(tx, referral), *requests.booked_with(tx, referral.id)
    return list(dict.fromkeys(together))
