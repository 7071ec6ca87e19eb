from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from tests.support import browser
from tests.support.browser import PHONE, check_access, fill, press, sign_in
from tests.support.mail import link_in
from tests.support.pages import PASSWORD
from tests.support.servers import wait_until


def test_staff_go_from_an_empty_install_to_a_finished_call(new_page, installation, mailbox):
    installation.run("user", "add", "grace", stdin=PASSWORD)
    page = new_page()
    soon, later = (datetime.now(UTC).date() + timedelta(days=days) for days in (5, 30))

    def see(words):
        browser.see(page, words)
        check_access(page)

    def add_slots(day, until):
        press(page, "Set-up")
        press(page, "Imaging")
        press(page, "Add or remove slots")
        see("Slots of MRI 1")
        fill(page, {"First day": day, "Last day": day, "From": "09:00", "Until": until})
        page.get_by_label("Sat").check()
        page.get_by_label("Sun").check()
        press(page, "Add slots")
        see("added")

    def refer(name, priority):
        press(page, "Waiting list")
        press(page, "All patients")
        press(page, "Add a patient")
        fill(
            page, {"Name": name, "Record number": name[:2], "Email": f"{name.lower()}@example.org"}
        )
        press(page, "Add patient")
        see("on no waiting list")
        press(page, "Add a referral")
        see("Length of visit")
        page.get_by_label("Priority").select_option(str(priority))
        fill(page, {"Length of visit": 30})
        press(page, "Add to the waiting list")
        see("On the waiting list")

    sign_in(page, installation.url, "grace", PASSWORD)
    see("Getting started")
    press(page, "Add a department")
    fill(page, {"Name": "Imaging", "Time zone": "Torronto"})
    press(page, "Add department")
    see("Torronto is not a known time zone")
    fill(page, {"Time zone": "Toronto"})
    page.get_by_label("Fill free time with automatic offers").uncheck()
    press(page, "Add department")
    fill(page, {"New resource": "MRI 1"})
    press(page, "Add resource")
    see("The resource is added")
    add_slots(later, "10:00")

    refer("Ada", 3)
    press(page, "Book a time")
    see("Book an appointment")
    press(page, "09:00")
    see("09:00–09:30")
    wait_until(lambda: mailbox.to("Ada"), "Ada's booking")  # Or the move is folded into it.
    press(page, "Move")
    press(page, "09:30")
    see("09:30–10:00")

    add_slots(soon, "09:30")
    refer("Ben", 1)
    press(page, "Book a time")
    press(page, "09:00")
    press(page, "Cancel appointment")
    see("Press the reason")
    press(page, "Booked by mistake")
    press(page, "Waiting list")
    see("Ben")

    press(page, "Today")
    press(page, "Offer the free time")
    see("2 patients could use this time")
    press(page, "Send the offer")
    see("The offer is open")

    wait_until(lambda: mailbox.to("Ada")[2:], "Ada's invitation")
    phone = new_page(PHONE)
    phone.goto(link_in(mailbox.to("Ada")[2]))
    press(phone, "See the times")
    phone.get_by_role("checkbox").check()
    press(phone, "Continue")
    press(phone, "Send my answer")
    browser.see(phone, "We have your answer")

    page.reload()
    press(page, "Close the offer now")
    see("everyone who chose times is told")
    press(page, "Yes, close it")
    see("Time that came free")
    row = page.get_by_role("row", name="Ada")
    expect(row).to_contain_text(f"{later.day} {later:%b %Y}, 09:30–10:00")
    expect(row).to_contain_text(f"{soon.day} {soon:%b %Y}, 09:00–09:30")
    press(page, "Offer this time next")
    see("The next offer is open")
    expect(page.get_by_role("row", name="Ben")).to_be_visible()
    press(page, "Admin")
    press(page, "Audit log")
    see("appointment.moved")
