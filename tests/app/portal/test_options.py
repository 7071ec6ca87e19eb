import pytest

from tests.support.clinic import ok, refusal


@pytest.fixture
def referrals(hospital):
    hospital.open_days(1, 2)
    return hospital.refer("Ada")


def share(hospital, referrals):
    return hospital.lab.add(f"/booking-requests/{hospital.ask(referrals)['id']}/share")


def test_a_patient_chooses_only_once_staff_let_them(hospital, clinic, referrals):
    staffs = hospital.ask(referrals)["id"]
    assert clinic.me(referrals[0])["offer"] is None
    for path, body in [("/options", {}), ("/options/book", {"request_id": staffs, "option": 1})]:
        assert refusal(clinic.as_patient(referrals[0], "POST", path, **body))[0] == 409

    share(hospital, referrals)
    assert not any(slot["held_until"] for slot in clinic.items("/slots"))
    offer = ok(clinic.as_patient(referrals[0], "POST", "/options"))["offer"]
    assert "cost" not in offer["options"][0]
    chosen = {"request_id": offer["request_id"], "option": 2}
    me = ok(clinic.as_patient(referrals[0], "POST", "/options/book", **chosen))
    assert [visit["in_combination"] for visit in me["other_visits"]] == [True, True]


def test_a_link_reaches_nobody_elses_options_or_visits(hospital, clinic, referrals):
    share(hospital, referrals)
    offer = ok(clinic.as_patient(referrals[0], "POST", "/options"))["offer"]
    ben, chosen = clinic.refer("Ben"), {"request_id": offer["request_id"], "option": 1}
    assert clinic.as_patient(ben, "POST", "/options/book", **chosen).status_code == 409
    ok(clinic.as_patient(referrals[0], "POST", "/options/book", **chosen))
    assert clinic.as_patient(ben, "POST", f"/cancel?visit={referrals[1]}").status_code == 404
    ok(clinic.as_patient(referrals[0], "POST", f"/cancel?visit={referrals[1]}"))
    assert {each["referral_id"] for each in hospital.booked()} == set(referrals[::2])


def test_releasing_ends_the_patients_leave_to_choose(hospital, clinic, referrals):
    ok(clinic.post(f"/booking-requests/{share(hospital, referrals)}/release"))
    assert refusal(clinic.as_patient(referrals[0], "POST", "/options")) == (
        409,
        "nothing_to_choose",
    )
