from tests.support.browser import PHONE, check_access, press, see, sign_in
from tests.support.clinic import TODAY, Clinic
from tests.support.hospital import Hospital
from tests.support.mail import link_in
from tests.support.pages import PASSWORD
from tests.support.servers import wait_until


def test_staff_and_then_a_patient_book_a_three_department_day(new_page, installation, mailbox):
    installation.run("user", "add", "grace", stdin=PASSWORD)
    hospital = Hospital(Clinic(installation.client))
    hospital.open_days(TODAY + 2, TODAY + 3, TODAY + 4)
    hospital.refer("Ada")
    hospital.refer("Ben")
    desk, phone = new_page(), new_page(PHONE)
    sign_in(desk, installation.url, "grace", PASSWORD)

    def find_options(name):
        for words in ("Waiting list", "All patients", name, "Book visits on one day"):
            press(desk, words)
        check_access(desk)
        press(desk, "Find options")
        see(desk, "Book option 3")

    find_options("Ada")
    check_access(desk)
    press(desk, "Book option 2")
    see(desk, "The visits are booked")
    [mail] = wait_until(lambda: mailbox.to("Ada"), "Ada's itinerary")
    assert [part.get_content_type() for part in mail.iter_attachments()] == ["text/calendar"] * 3

    find_options("Ben")
    press(desk, "Let the patient choose")
    phone.goto(link_in(wait_until(lambda: mailbox.to("Ben"), "Ben's letter")[0]))
    for words, shown in [
        ("See what we can offer", "Then a break of"),
        ("Choose this", "Check before you book"),
        ("Book these visits", "That is now booked"),
        ("Cancel my appointment in Ultrasound", "Can you still come?"),
    ]:
        press(phone, words)
        see(phone, shown)
        check_access(phone)
    assert len(hospital.booked()) == 6
    phone.get_by_label("Put me on the waiting list for another time").check()
    phone.get_by_label("Cancel the whole day").check()
    press(phone, "Cancel my appointment")
    see(phone, "Your appointment is cancelled")
    assert len(hospital.booked()) == 3
