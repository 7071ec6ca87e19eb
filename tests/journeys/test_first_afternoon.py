from playwright.sync_api import expect

from tests.support import browser
from tests.support.browser import PHONE, check_access, fill, press, sign_in
from tests.support.mail import link_in
from tests.support.pages import PASSWORD
from tests.support.servers import wait_until

MESSY = """Liste d'attente IRM;;;;;;

Nom;Prénom;Réf. interne;E-MAIL;Urgency;Durée (min);Date de la demande
Côté;Zoë;00417;zoe@example.org;URGENT;30,0;03/02/2024
;;;;;;
Okri;Ben;00023; ben@example.org ;routine;0:30;05/01/2024
Lee;Cy;00099;cy@example.org;soon;une heure;06/01/2024
""".encode("cp1252")


def test_a_messy_waiting_list_becomes_a_finished_call(new_page, installation, mailbox):
    installation.run("user", "add", "grace", stdin=PASSWORD)
    page = new_page()

    def see(words):
        browser.see(page, words)
        check_access(page)

    sign_in(page, installation.url, "grace", PASSWORD)
    press(page, "Add a department")
    fill(page, {"Name": "Imaging", "Time zone": "UTC"})
    page.get_by_label("Fill free time with automatic offers").uncheck()
    press(page, "Add department")
    fill(page, {"New resource": "MRI 1"})
    press(page, "Add resource")
    press(page, "Weekly hours")
    see("Weekly hours")
    press(page, "Save")
    see("The weekly hours are saved")

    press(page, "Today")
    press(page, "Import")
    file = {"name": "attente.csv", "mimeType": "text/csv", "buffer": MESSY}
    page.get_by_label("File", exact=True).set_input_files(file)
    press(page, "Preview")
    see("No column was found for: Record number")
    page.get_by_label("Record number").select_option(label="Réf. interne")
    press(page, "Preview again")
    see("03/02/2024 in row 4 could have the day or the month first")
    page.get_by_label("could have the day").select_option(label="The day comes first")
    press(page, "Use these answers")
    see("Add Zoë Côté (00417) to Imaging: 30 minutes, priority 3, referred 2024-02-03")
    expect(page.get_by_role("row", name="7 Minutes:")).to_be_visible()
    page.get_by_label("Skip the 1 bad row").check()
    press(page, "Import it")
    see("The file is imported")
    press(page, "See the result")
    see("Ben Okri")
    assert mailbox.messages == []

    press(page, "Today")
    press(page, "Offer the free time")
    see("2 patients could use this time")
    press(page, "Send the offer")
    [invitation] = wait_until(lambda: mailbox.to("Zoe"), "the invitation")
    phone = new_page(PHONE)
    phone.goto(link_in(invitation))
    press(phone, "See the times")
    phone.get_by_role("checkbox").first.check()
    press(phone, "Continue")
    press(phone, "Send my answer")
    browser.see(phone, "We have your answer")

    press(page, "Close the offer now")
    press(page, "Yes, close it")
    see("See it in the calendar")
    phone.reload()
    browser.see(phone, "Your appointment is booked")
