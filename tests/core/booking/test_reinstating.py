import pytest

from tests.support.clinic import at, broken_rules, date_of, ok, refusal


@pytest.fixture
def missed(box, clinic):
    """Ada did not come at 9:00 for her hour. It is now 9:10."""
    ada = clinic.booked_patient("Ada", 1, 9, minutes=60)
    clinic.open_hours(1, 10, 11)
    box.now = at(1, 9 + 1 / 6)
    ok(clinic.put("/appointments/1/attendance", status="no_show"))
    return ada


def statuses(clinic):
    return [each["status"] for each in clinic.items("/appointments")]


def test_a_no_show_stays_on_record_and_is_rebooked_even_into_its_own_time(service, clinic, missed):
    assert refusal(clinic.try_booking(missed, 2, 9)) == (422, "no_slots_there")
    assert clinic.get(f"/referrals/{missed}")["status"] == "booked"
    clinic.book(missed, 1, 9.5)
    assert (statuses(clinic), broken_rules(service)) == (["no_show", "booked"], [])
    cleared = clinic.put("/appointments/1/attendance", status="booked")
    assert refusal(cleared) == (409, "cannot_change")
    assert clinic.me(missed)["appointment"]["start"] == clinic.appointment_of(missed)["start"]


def test_a_no_show_returns_to_the_list_with_its_original_date(service, clinic, missed):
    referral = ok(clinic.post(f"/referrals/{missed}/reinstate"))
    assert (referral["status"], referral["referred_on"]) == ("waiting", date_of(0))
    assert (statuses(clinic), broken_rules(service)) == (["no_show"], [])
    assert clinic.messages_to(missed)[-1]["kind"] == "reinstated"


def test_a_withdrawn_referral_is_reinstated_without_its_old_consent(clinic):
    ada = clinic.refer("Ada", referred_on="2053-01-02")
    clinic.state(ada)
    assert refusal(clinic.post(f"/referrals/{ada}/reinstate")) == (409, "nothing_to_reinstate")
    ok(clinic.as_patient(ada, "POST", "/leave"))
    referral = ok(clinic.post(f"/referrals/{ada}/reinstate"))
    assert (referral["status"], referral["referred_on"]) == ("waiting", "2053-01-02")
    assert clinic.me(ada)["availability"] is None
