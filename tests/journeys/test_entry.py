from tests.support.browser import PHONE, check_access, fill, press, see
from tests.support.clinic import Clinic, ok
from tests.support.installation import Installation
from tests.support.provider import GRACE, provider_settings


def test_staff_sign_on_and_a_patient_gives_their_date_of_birth(new_page, tmp_path):
    with (
        provider_settings() as settings,
        Installation(tmp_path, forked=True, **settings) as installation,
    ):
        installation.run("user", "add", GRACE, "--no-password")
        installation.start()
        desk = new_page()
        desk.goto(f"{installation.url}/patients")
        check_access(desk)
        press(desk, "Use your hospital account")
        desk.locator("input[name=sub]").fill("grace")
        desk.keyboard.press("Enter")
        desk.wait_for_url("**/patients")
        see(desk, "Add a patient")

        clinic, phone = Clinic(installation.client), new_page(PHONE)
        ok(clinic.patch(f"/departments/{clinic.department}", asks_birth_date=True))
        patient = clinic.add_patient("Ada", born_on="1954-03-27", language="fr")
        phone.goto(clinic.link(clinic.booked_patient(patient, 1, 9)))
        fill(phone, {"Jour": 26, "Mois": 3, "Année": 1954})
        press(phone, "Continuer")
        see(phone, "pas la date de naissance")
        check_access(phone)
        fill(phone, {"Jour": 27})
        press(phone, "Continuer")
        see(phone, "Mardi 4 mars 2053")
        check_access(phone)
