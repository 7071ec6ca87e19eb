from datetime import timedelta

import pytest

from tests.support.clinic import at
from tests.support.pages import press, words
from tests.support.theatre import Theatre


@pytest.fixture
def make_screen(theatre, console_as):
    theatre.begin(theatre.list("Hip", "Ng", 460), theatre.ash)
    theatre.list("Knee", "Ng", note="MRSA")

    def make(**typed):
        browser = console_as("theatre")
        form = browser.get(f"/theatre/days/{theatre.id}/screens/new")
        assert press(browser, form, "Sign me out", name="Corridor", **typed).url.path == "/wall"
        return browser

    return make


def test_a_screen_names_no_patient_and_can_do_nothing_else(make_screen, theatre):
    screen = make_screen()
    page = screen.get("/wall")
    assert "Hip Ng" in words(page)
    assert "Knee (Ng) has a" in words(page)
    assert not any(each in page.text for each in ("P0", "P1", "MRSA", "<form", "/theatre/"))
    assert screen.get(f"/theatre/days/{theatre.id}/board").url.path == "/sign-in"


def test_a_screen_shows_names_if_that_was_chosen(make_screen):
    assert "P0 MRN-P0" in words(make_screen(shows_names="yes").get("/wall"))


def test_a_screen_stays_signed_in_and_goes_on_to_its_suites_next_day(make_screen, clinic, box):
    screen = make_screen()
    Theatre(clinic, day=30, name="Day unit").list("Cataract", listed_at=at(30, 8).isoformat())
    later = Theatre(clinic, day=30)
    later.list("Hernia")
    box.now += timedelta(days=30)
    box.tick("deadlines")
    shown = words(screen.get("/wall"))
    assert ("Hernia" in shown, "Hip" in shown, "Cataract" in shown) == (True, False, False)


def test_a_screen_that_is_signed_out_shows_nothing(make_screen, console_as, visitor):
    screen, admin = make_screen(shows_names="yes"), console_as("admin")
    press(admin, admin.get("/theatre/screens"), "Yes, sign it out")
    for page in (screen.get("/wall"), visitor.get("/wall")):
        assert (page.status_code, "Hip" in page.text, "data-live" in page.text) == (
            401,
            False,
            True,
        )
