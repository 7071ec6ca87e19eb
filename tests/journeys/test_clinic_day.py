from playwright.sync_api import expect

from tests.support.browser import check_access, fill, press, see, sign_in
from tests.support.clinic import Clinic
from tests.support.pages import PASSWORD
from tests.support.servers import wait_until

PATIENTS = ("Ada", "Ben", "Cy", "Di", "Ed")


def test_a_manager_goes_from_a_list_of_patients_to_an_adopted_schedule(
    new_page, installation, mailbox
):
    installation.run("user", "add", "grace", "--role", "scheduler", stdin=PASSWORD)
    clinic, page = Clinic(installation.client), new_page()
    sign_in(page, installation.url, "grace", PASSWORD)
    press(page, "Calendar")
    press(page, "Clinic days")
    press(page, "Add a clinic")
    fill(page, {"Name": "Day unit", "Time zone": "Toronto"})
    press(page, "Add the clinic")
    for row, name in enumerate(("Nurse", "Doctor"), 1):
        fill(page, {f"Name, row {row}": name, f"How many, row {row}": 1})
    press(page, "Save the resources")
    press(page, "Add a pathway")
    fill(page, {"Name": "Review"})
    for row, (name, minutes) in enumerate([("Nurse", 20), ("Doctor", 15), ("Nurse", 10)], 1):
        page.get_by_label(f"Resource, row {row}").select_option(name)
        fill(page, {f"Mean minutes, row {row}": minutes, f"Standard deviation, row {row}": 5})
    check_access(page)
    for words in ("Add the pathway", "Add a day", "Add the day"):
        press(page, words)
    for name in PATIENTS:
        clinic.add_patient(name)
        page.get_by_label("Patient", exact=True).fill(name)
        press(page, "Add to the list")
        see(page, f"MRN-{name}")

    def front_shows(words):
        expect(page.locator("main")).to_contain_text(words)
        check_access(page)

    press(page, "how to search")
    fill(page, {"Seconds to search": 1})
    press(page, "Find arrival times")
    front_shows("Where the queues form")
    page.get_by_label("Resource", exact=True).select_option("Nurse")
    press(page, "Search and compare")
    front_shows("Each staffing's suggested schedule")
    press(page, "as a table")
    page.get_by_role("link", name="Schedule 1", exact=True).click()
    press(page, "Adopt this schedule")
    press(page, "Yes, adopt it")
    see(page, "These times count on 1 more Nurse")
    wait_until(lambda: all(map(mailbox.to, PATIENTS)), "the arrival times")
    press(page, "Day list to print")
    see(page, "08:00")
    check_access(page)
