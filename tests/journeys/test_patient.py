import pytest
from playwright.sync_api import expect

from tests.support import browser
from tests.support.browser import PHONE, check_access, press
from tests.support.clinic import Clinic, at
from tests.support.mail import link_in
from tests.support.servers import wait_until


@pytest.fixture
def invited(installation, mailbox):
    clinic = Clinic(installation.client)
    for day, first, last in [(1, 9, 9.5), (2, 14, 16), (3, 9, 9.5)]:
        clinic.open_hours(day, first, last)
    ada = clinic.booked_patient("Ada", 20, 9)
    call = clinic.open_call()
    wait_until(lambda: len(mailbox.to("Ada")) == 2, "the invitation")
    return clinic, call, ada, link_in(mailbox.to("Ada")[1])


def test_a_patient_on_a_phone_ranks_changes_their_mind_and_is_moved(new_page, invited):
    clinic, call, ada, link = invited
    page = new_page(PHONE)

    def see(words):
        browser.see(page, words)
        check_access(page)
        assert not {"bid", "block", "cfc", "slot"} & set(page.inner_text("body").lower().split())

    page.goto(link)
    see("Sunday 23 March 2053")
    press(page, "No, thank you")
    see("Say no to these times?")
    press(page, "Yes, say no")
    see("Thank you for telling us")

    press(page, "See the times again")
    press(page, "Continue")
    see("Tick at least one time")
    expect(page.get_by_role("alert")).to_be_focused()
    page.get_by_label("Between 2:00 pm and 4:00 pm").check()
    press(page, "Continue")
    see("in place of your present appointment")
    press(page, "Send my answer")
    see("We have your answer")
    press(page, "Take back my answer")
    see("We will not book you")
    press(page, "Yes, take back")
    see("You took back your answer")

    press(page, "See the times")
    for box in page.get_by_role("checkbox").all():
        box.check()
    press(page, "Continue")
    see("Put your favourite time first")
    for place in (2, 1):
        press(page, "Move up: Thursday")
        see(f"Now number {place}")
    press(page, "Continue")
    see("Check your answer")
    page.go_back()
    see("Now number 1")
    press(page, "Continue")
    press(page, "Send my answer")
    see("We share out the times by Monday 3 March 2053 at 6:00 pm")

    clinic.close(call)
    page.reload()
    see("Your appointment has moved")
    see("Thursday 6 March 2053")
    assert clinic.time_of(ada) == at(3, 9)

    page.goto(link[:-4])
    see("We cannot open this link")


@pytest.mark.parametrize("installation", ["embedded"], indirect=True)
def test_a_patient_can_answer_by_keyboard_without_javascript(new_page, invited):
    clinic, call, ada, link = invited
    page = new_page(PHONE, java_script_enabled=False)

    def tab_to(role, name, key):
        target = page.get_by_role(role, name=name).first.and_(page.locator(":focus"))
        for _ in range(20):
            page.keyboard.press("Tab")
            if target.count():
                return page.keyboard.press(key)
        pytest.fail(f"the keyboard never reached {name}")

    page.goto(link)
    tab_to("link", "See the times", "Enter")
    browser.see(page, "Which times could you come to?")
    tab_to("checkbox", "9:00 am", "Space")
    tab_to("checkbox", "Between 2:00 pm", "Space")
    tab_to("button", "Continue", "Enter")
    browser.see(page, "Put your favourite time first")
    tab_to("button", "Move down", "Enter")
    browser.see(page, "Now number 2")
    tab_to("button", "Continue", "Enter")
    browser.see(page, "Check your answer")
    tab_to("button", "Send my answer", "Enter")
    browser.see(page, "We have your answer")
    clinic.close(call)
    assert clinic.time_of(ada) == at(2, 14)
