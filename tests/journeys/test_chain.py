import pytest

from tests.support.browser import PHONE, check_access, fill, press, see, sign_in
from tests.support.clinic import Clinic, at
from tests.support.pages import PASSWORD
from tests.support.servers import wait_until


def test_a_cancellation_becomes_a_three_patient_chain_with_no_staff_action(new_page, installation):
    clinic = Clinic(installation.client)
    leaving = clinic.booked_patient("Leaving", 1, 9)
    ada, ben = clinic.booked_patient("Ada", 2, 9), clinic.booked_patient("Ben", 3, 9)
    cy = clinic.refer("Cy")
    clinic.set_rules(on_cancellation=True, batch_minutes=0)
    links = {each: clinic.link(each) for each in (leaving, ada, ben, cy)}
    phone = new_page(PHONE)

    for referral, weekday in [(ada, "Tuesday"), (ben, "Wednesday"), (cy, "Thursday")]:
        phone.goto(links[referral])
        press(phone, "Tell us when you could come")
        for label in (weekday, "Morning"):
            phone.get_by_label(label).check()
        fill(phone, {"From": "2053-03-03", "Up to and including": "2053-03-09"})
        check_access(phone)
        press(phone, "Continue")
        see(phone, "without asking you again")
        check_access(phone)
        press(phone, "Yes, keep these times")
        see(phone, "Times that we keep for you")

    phone.goto(links[leaving])
    press(phone, "Cancel my appointment")
    phone.get_by_label("I do not need it").check()
    check_access(phone)
    press(phone, "Cancel my appointment")
    see(phone, "Your appointment is cancelled")

    wait_until(lambda: clinic.time_of(cy), "the chain")
    assert list(map(clinic.time_of, (ada, ben, cy))) == [at(1, 9), at(2, 9), at(3, 9)]
    assert [call["trigger"] for call in clinic.items("/calls")] == ["cancellation"]
    phone.goto(links[ben])
    see(phone, "Your appointment has moved")
    see(phone, "Wednesday 5 March 2053")


@pytest.mark.parametrize("installation", ["embedded"], indirect=True)
def test_staff_take_an_answer_by_phone_preview_the_chain_and_approve_it(new_page, installation):
    clinic = Clinic(installation.client)
    clinic.open_hours(1, 9, 9.5)
    ada = clinic.booked_patient(
        clinic.add("/patients", mrn="1", name="Ada", phone="555 0100"), 2, 9
    )
    ben = clinic.refer("Ben")
    installation.run("user", "add", "desk", stdin=PASSWORD)
    desk, phone = new_page(), new_page(PHONE)
    sign_in(desk, installation.url, "desk", PASSWORD)
    desk.goto(f"{installation.url}/departments/{clinic.department}")
    press(desk, "Change the rules")
    desk.get_by_label("Staff approve").check()
    press(desk, "Save the rules")
    see(desk, "Need approval")
    clinic.open_call()

    phone.goto(clinic.link(ben))
    press(phone, "See the times")
    press(phone, "Week of 3 March")
    phone.get_by_label("Morning of Wednesday 5 March").check()
    check_access(phone)
    press(phone, "Continue")
    see(phone, "Not free yet, so not a promise")
    press(phone, "Send my answer")

    press(desk, "Today")

    see(desk, "555 0100")
    press(desk, "Enter their answer")
    fill(desk, {"Tue 4 Mar 2053, 09:00": 1})
    press(desk, "Save the answer")
    press(desk, "Offer 1")
    press(desk, "Preview the result")
    see(desk, "none of their times was free")
    check_access(desk)
    press(desk, "Back to the offer")
    press(desk, "Close the offer now")
    press(desk, "Yes, close it")
    press(desk, "Check the result")
    assert clinic.time_of(ada) == at(2, 9)
    press(desk, "Approve and apply")
    see(desk, "freed by Ada")
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (at(1, 9), at(2, 9))
