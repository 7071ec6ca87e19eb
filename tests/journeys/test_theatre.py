from datetime import UTC, datetime

from playwright.sync_api import expect

from tests.support.browser import check_access, fill, press, see, sign_in
from tests.support.clinic import Clinic
from tests.support.pages import PASSWORD
from tests.support.servers import wait_until

TABLET = {"width": 820, "height": 1100}
LIST = {"Ada": "Hip", "Ben": "Knee", "Cy": "Hernia"}


def test_the_desk_runs_a_day_from_its_plan_to_its_last_surgery(new_page, installation, mailbox):
    installation.run("user", "add", "desk", "--role", "theatre", stdin=PASSWORD)
    clinic, now = Clinic(installation.client), datetime.now(UTC)
    desk, wall = new_page(TABLET), new_page()
    sign_in(desk, installation.url, "desk", PASSWORD)
    press(desk, "Theatre")
    press(desk, "Surgeons")
    for patient in LIST:
        clinic.add_patient(patient)
        fill(
            desk,
            {
                "Name": f"Dr {patient}",
                "Specialty": "General",
                "Email": f"dr{patient.lower()}@example.org",
            },
        )
        press(desk, "Add surgeon")
        see(desk, f"Dr {patient}")
    press(desk, "Theatre")
    press(desk, "Add a day")
    session = {
        "Date": now.date(),
        "The day starts": f"{now:%H:%M}",
        "Overtime begins": f"{(now.hour + 8) % 24:02}:00",
    }
    fill(desk, {"Rooms": "Ash", "Time zone": "UTC", **session})
    check_access(desk)
    press(desk, "Add the day")
    for patient, procedure in LIST.items():
        press(desk, "Add a surgery")
        fill(desk, {"Patient": patient, "Procedure": procedure, "Mean minutes": 90})
        desk.get_by_label("Surgeon", exact=True).select_option(label=f"Dr {patient}, General")
        press(desk, "Add to the list")
    press(desk, "Plan the times")
    expect(desk.locator("main")).to_contain_text("The plan gives 3 surgeries a time")
    check_access(desk)
    press(desk, "Publish")
    wait_until(lambda: mailbox.to("DrCy"), "a surgeon's times")
    press(desk, "Open the board")
    sign_in(wall, installation.url, "desk", PASSWORD)
    wall.goto(desk.url)
    press(wall, "Use as a wall screen")
    fill(wall, {"Where the screen is": "Corridor"})
    press(wall, "Sign me out")
    see(wall, "Recommended next")
    check_access(wall)

    def tap(name):
        desk.get_by_role("button", name=name, exact=True).first.click()

    for choice in ("Send instead", "Accept", "Accept"):
        tap(choice)
        tap("Start")
        see(wall, "Started at")
        tap("End")
        see(desk, "Undo end")
        check_access(desk)
    see(desk, "The last surgery has ended")
    see(desk, "Overridden with")
    see(wall, "No surgery is waiting")
    installation.kill("serve")
    expect(wall.get_by_text("lost touch")).to_be_visible()
