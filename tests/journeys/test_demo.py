import re
import subprocess

import pytest
from playwright.sync_api import expect

from tests.support.browser import DESKTOP, PHONE, check_access, press, see, sign_in
from tests.support.installation import COMMAND, environment, wait_until_serving
from tests.support.servers import free_port

CONSOLE = """
/ /day /day?moving=600 /search?q=an /reports/patients
/calendar /waiting-list /calls /calls/1 /calls/new /patients /patients/1 /patients/1/edit
/referrals/600 /referrals/600/edit /appointments/600/move /messages /messages/1 /departments
/departments/1 /departments/1/edit /resources/1 /resources/1/slots /staff /staff/1 /keys /audit
/reports /departments/1/call-rules /referrals/600/answer /referrals/600/availability
/departments/2/booking-rules /simulations /reports?show=service_levels&department=2
/theatre /theatre/surgeons /theatre/history /theatre/days/1/board /theatre/days/2
/theatre/days/1/edit /theatre/surgeries/1/edit /theatre/surgeries/9/edit /theatre/rooms/1/edit
/clinics /clinics/1 /clinics/1/edit /clinics/1/pathway/edit?name=Cataract /clinics/days/1
/clinics/visits/1/edit
/retention /imports /worklist /hl7 /webhooks /closures /resources/1/hours/edit
/conflicts?department=5 /series/1 /series/1/move /series/1/cancel /departments/5 /visit-types/1/edit
/departments/1/priorities /resources/1/retire /resources/6/hours/edit /theatre/surgeons/1/retire
/patients/1/death /patients/1/merge?other=2 /patients/1/refer /calendar?department=5
/calls/live /calls/live/asked /calls/1?show=phone /account /nowhere /sign-in
"""


@pytest.fixture
def demo(tmp_path):
    """What `slotcall demo` prints, while it runs."""
    port, output = free_port(), tmp_path / "output"
    with output.open("w") as file:
        process = subprocess.Popen(
            [*COMMAND, "demo", "--port", str(port)], stdout=file, env=environment()
        )
    try:
        wait_until_serving(process, f"http://127.0.0.1:{port}")
        printed = r"patient ([^:]+):\s+(\S+).*?(http\S+)\s+username\s+(\S+)\s+password\s+(\S+)"
        yield re.search(printed, output.read_text(), re.DOTALL).groups()
    finally:
        process.terminate()
        process.wait()


def test_a_newcomer_follows_the_printed_tour(new_page, demo):
    name, link, *staff = demo
    phone, desk = new_page(PHONE), new_page()
    phone.goto(link)
    press(phone, "See the times")
    phone.get_by_role("checkbox").first.check()
    press(phone, "Continue")
    phone.get_by_label("No, only this once").check()
    check_access(phone)
    press(phone, "Send my answer")
    see(phone, "We have your answer")

    sign_in(desk, *staff)
    press(desk, "Automatic offers of Imaging")
    press(desk, "Share out the times now")
    press(desk, "Yes, share them out")
    chain = desk.locator(".chain", has_text=name)
    expect(chain).to_contain_text("from the waiting list")
    check_access(desk)
    chain.get_by_role("link").first.click()
    expect(desk.get_by_role("link", name=re.compile(f"{name}.*given by an offer"))).to_be_visible()
    check_access(desk)
    phone.reload()
    see(phone, "Your appointment has moved")


def test_the_console_is_accessible_on_a_desktop_and_a_phone(new_page, demo):
    _, _, url, *account = demo
    page = new_page()
    sign_in(page, url, *account)
    for path in CONSOLE.split():
        assert page.goto(url + path).status == (404 if path == "/nowhere" else 200)
        for viewport in (DESKTOP, PHONE):
            page.set_viewport_size(viewport)
            check_access(page)
