"""Every edit form is found by following links, and saved as it is. Nothing stored may change."""

import re
from collections import Counter, deque
from urllib.parse import urlsplit

import pytest

from slotcall.app.console.routers import ROUTERS
from tests.journeys.awkward import make_awkward
from tests.support.clinic import ok, window
from tests.support.everything import contents

# A form with fields counts as an edit form unless its button says that it does something new.
DOES_SOMETHING_NEW = re.compile(
    "Add|Book|Cancel|Change password|Close this|Find|Import|Make key|Move to|Send the offer|Plan"
    "|Preview|Search|Send it|Set password|Simulate|Save the answer|They agree"
    "|Open again|The patient cannot|Merge|Retire|Tick all|Hold the|Use for this code|Yes, "
    "|Give the session|Move it|Sign me out"
)
NOT_LINKED = {"/search", "/sign-in", "/sign-in/sso", "/sign-in/sso/callback", "/wall"}
RAW_PYTHON = re.compile(r"""[{[(]'|<slotcall\.| object at 0x""")
MOST_PAGES_OF_A_KIND, MOST_QUERIES_OF_A_PAGE = 12, 2
# Parsing a page without drawing it is several times faster.
LOOK = """async url => {
    const reply = await fetch(url);
    if (!reply.ok) throw new Error(`${reply.status} from ${url}`);
    const isPage = reply.headers.get("content-type").startsWith("text/html");
    const html = isPage ? (await reply.text()).replace(/<style.*?<.style>/gs, "") : "";
    const page = new DOMParser().parseFromString(html, "text/html");
    return {
        text: page.body.textContent,
        links: [...page.links].map(a => new URL(a.getAttribute("href"), url).href.split("#")[0]),
        buttons: [...page.querySelectorAll("main form")].map(form => form.method == "post"
            && form.querySelector("select, textarea, input:not([type=hidden])")
            && form.querySelector("button")?.textContent.trim()),
    };
}"""


def stored(service):
    """All but the record of who looked at what."""
    tables = contents(service)
    logged = [row for row in tables["audit_entries"] if not row["action"].endswith(".read")]
    return tables | {"audit_entries": logged}


def walk(page, first):
    """Read each page that links lead to. Yield its address, and what it holds."""
    queue, seen, counts = deque(first), set(first), Counter()
    while queue:
        url = queue.popleft()
        yield url, (found := page.evaluate(LOOK, url))
        for link in found["links"]:
            path = urlsplit(link).path
            kind = re.sub(r"/\d+", "/1", path)
            if (
                link not in seen
                and link.startswith(first[0])
                and path != "/docs"
                and counts["kind", kind] < MOST_PAGES_OF_A_KIND
                and counts[path] < MOST_QUERIES_OF_A_PAGE
            ):
                seen.add(link)
                counts.update([("kind", kind), path])
                queue.append(link)


def save(page, service, url, number):
    """The tables that changed. The form must be accepted."""
    page.goto(url)
    before, form = stored(service), page.locator("main form").nth(number)
    assert form.evaluate("form => form.checkValidity()"), url
    with page.expect_navigation() as shown:
        form.evaluate("form => form.querySelector('button').click()")
    assert shown.value.request.redirected_from, f"{url}: {page.inner_text('main')}"
    return [name for name, rows in stored(service).items() if rows != before[name]]


@pytest.mark.parametrize("box", ["sqlite"], indirect=True)
def test_saving_any_edit_form_untouched_changes_nothing(box, everything, desk):
    links, clinic = make_awkward(box, everything), everything.imaging
    clinic.open_hours(2, 9, 10)
    clinic.add(preview := f"/calls/{clinic.open_call()}/preview")  # A button leads there.
    ok(clinic.post("/simulations", department_ids=[1], pairs=0, triples=0, runs=2))

    pages = dict(walk(desk, [desk.url, desk.url + preview[1:], *links]))
    reached = [urlsplit(url).path for url in pages]
    routes = [route for router in ROUTERS for route in router.routes if "GET" in route.methods]
    assert {each.path for each in routes if not any(map(each.path_regex.match, reached))} == (
        NOT_LINKED
    )
    raw = {url: RAW_PYTHON.findall(found["text"]) for url, found in pages.items()}
    assert {url: texts for url, texts in raw.items() if texts} == {}

    changes = {
        (url, button): save(desk, box.service, url, number)
        for url, found in pages.items()
        for number, button in enumerate(found["buttons"])
        if button and not DOES_SOMETHING_NEW.match(button)
    }
    assert len(changes) > 40
    assert {form: tables for form, tables in changes.items() if tables} == {}


@pytest.mark.parametrize("box", ["sqlite"], indirect=True)
def test_what_a_patient_said_is_logged_again_but_not_altered(box, everything, desk):
    clinic, home = everything.imaging, desk.url
    clinic.open_hours(2, 9, 12)
    ada = clinic.refer("Ada")
    clinic.open_call()
    clinic.bid(ada, window(2, 11, 12), window(2, 9, 10.5))
    clinic.state(ada, weekdays=[6], times_of_day=["evening"], notice_hours=5)
    for form in ("answer", "availability"):
        assert save(desk, box.service, f"{home}referrals/{ada}/{form}", 0) == ["audit_entries"]
