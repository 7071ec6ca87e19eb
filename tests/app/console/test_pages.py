import html
import re

import pytest

from slotcall.app.console.audit import log_pages
from slotcall.app.web import paging
from tests.support.clinic import Clinic, ok, window
from tests.support.pages import submit, words

pytestmark = pytest.mark.slow

MARKUP = "<img src=x>\"'"


def crawl(client, start):
    """Every page that links lead to, taking one of each kind of query."""
    seen, pages, waiting = set(), {}, [start]
    while waiting:
        url = waiting.pop()
        kind = re.sub(r"=[^&]*", "", url)
        if kind not in seen:
            seen.add(kind)
            reply = pages[url] = client.get(url)
            assert reply.is_success, url
            links = map(html.unescape, re.findall(r'<a [^>]*href="([/?].*?)"', reply.text))
            waiting += [reply.url.path + link if link[0] == "?" else link for link in links]
    return pages


@pytest.mark.parametrize("role", ["admin", "scheduler", "read-only"])
def test_every_link_works_for_whoever_is_shown_it_and_text_stays_text(clinic, console_as, role):
    Clinic(clinic.client, "Lab")
    ok(
        clinic.patch(
            f"/departments/{clinic.department}", name=MARKUP, location=MARKUP, phone=MARKUP
        )
    )
    ok(clinic.patch(f"/resources/{clinic.scanner}", name=MARKUP))
    clinic.open_hours(1, 9, 11)
    patient = clinic.add("/patients", mrn=MARKUP, name=MARKUP, phone=MARKUP, email="a@example.org")
    booked = clinic.booked_patient(patient, 3, 9)
    waiting = clinic.refer(patient, note=MARKUP)
    call = clinic.open_call()
    clinic.bid(booked, window(1, 9, 10))
    clinic.close(call)
    clinic.open_call()

    console = console_as(role)
    pages = (
        crawl(console, "/")
        | crawl(console, clinic.link(waiting))
        | crawl(console, clinic.link(booked))
    )
    assert len(pages) > 30
    drawn = {url for url, reply in pages.items() if "content-disposition" not in reply.headers}
    assert [url for url in drawn if "<img" in pages[url].text] == []
    assert MARKUP in words(pages["/patients"])


def test_a_refused_form_keeps_what_was_typed_and_links_to_the_field(console_as):
    reply = submit(console_as("scheduler"), "/patients/new", name="Ada", mrn="", email="ada@")
    assert reply.status_code == 422
    assert 'value="Ada"' in reply.text
    assert '<a href="#mrn">Record number: This is required</a>' in reply.text
    assert 'href="#email"' in reply.text


def test_a_long_list_is_paged_and_searchable(clinic, console_as):
    for number in range(51):
        clinic.add_patient(f"P{number:02}")
    console = console_as("read-only")
    assert "MRN-P50" not in console.get("/patients").text
    assert "Page 2 of 2" in words(console.get("/patients?page=9"))
    assert re.findall("MRN-P..", console.get("/patients?q=p50").text) == ["MRN-P50"]


def test_pages_are_not_cached_framed_or_named_to_other_sites(visitor, clinic):
    headers = visitor.get(clinic.link(clinic.refer("Ada"))).headers
    assert (headers["Cache-Control"], headers["Referrer-Policy"]) == ("no-store", "no-referrer")
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


def test_a_very_long_list_is_not_counted_to_its_end(clinic, console_as, monkeypatch):
    monkeypatch.setattr(paging, "ROWS_PER_PAGE", 2)
    monkeypatch.setattr(paging, "ROWS_COUNTED", 4)
    monkeypatch.setattr(log_pages, "SEARCHED_AT_ONCE", 3)
    for number in range(7):
        clinic.add_patient(f"P{number}")
    console = console_as("admin")
    assert "Search those before them" in words(latest := console.get("/audit?q=patient.added"))
    assert re.findall(r"patient \d", latest.text) == ["patient 7"]
    assert "Page 1 of many" in words(console.get("/patients"))
    assert "Page 3 of 4 (7 rows)" in words(console.get("/patients?page=3"))


def test_the_audit_log_names_the_page_that_was_read_without_placeholders(clinic, console_as):
    console = console_as("admin")
    console.get(f"/patients/{clinic.add_patient('Ada')}/edit")
    assert "through /patients/…/edit" in words(console.get("/audit"))
