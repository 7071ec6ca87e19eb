"""Staff read plain words. What only an expert needs is in a closed <details>."""

import re
from html.parser import HTMLParser

import pytest

from slotcall.app.console.calls.summaries import Change, in_words
from slotcall.core.departments.models import Department
from tests.support.clinic import at, ok, window
from tests.support.hospital import group, set_groups
from tests.support.pages import as_drawn, edit, words
from tests.support.routes import CONSOLE

PAPERS_TERMS = r"GRA|ASB|COOR-[LR]C|MPLA|OPLA|FCFS|MATS|mrc|beta|p[12]"
MISREAD = r"calls?|rolling|rounds?|bid(s|ders?)?|chains?|waves?|margins?|exponent|score"
MONEY = r"prices?|cheap\w*|costs?"
JARGON = re.compile(rf"(?<![/\w])({PAPERS_TERMS}|{MISREAD}|{MONEY})\b", re.IGNORECASE)


class _Shown(HTMLParser):
    """The text and labels of a page as it opens, but for codes, which keep their names."""

    def __init__(self):
        super().__init__()
        self.parts, self._folded, self._tag = [], [], None

    def handle_starttag(self, tag, attrs):
        given, self._tag = dict(attrs), tag
        if tag == "details":
            self._folded.append(given.get("class") == "experts" and "open" not in given)
        for name in ("aria-label", "placeholder", "title"):
            self.handle_data(given.get(name) or "")

    def handle_endtag(self, tag):
        self._tag = None
        if tag == "details":
            self._folded.pop()

    def handle_data(self, data):
        folded = self._folded[:-1] if self._tag == "summary" else self._folded
        if self._tag != "code" and not any(folded):
            self.parts.append(data)


def shown(reply):
    parser = _Shown()
    parser.feed(reply.text)
    return " ".join(" ".join(parser.parts).split())


def test_no_page_shows_jargon(everything, console_as):
    clinic, admin = everything.imaging, console_as("admin")
    clinic.open_hours(2, 9, 10)
    ada = clinic.refer("Ada")
    call = clinic.open_call()
    clinic.bid(ada, window(2, 9, 10))
    clinic.finished(clinic.add(f"/calls/{call}/preview"))
    clinic.set_rules(rolling=True)
    study = clinic.add("/simulations", department_ids=[1], pairs=0, triples=0, runs=2)
    clinic.finished(study)
    paths = [path for method, path in CONSOLE if method == "GET"]
    paths += [f"/calls/{call}", f"/calls/{call}/preview", f"/referrals/{ada}/answer"]
    paths += [f"/simulations/{study}", "/calls/new?department=2", "/audit?page=2"]
    found = {}
    for path in set(paths):
        if "text/html" in (reply := admin.get(path)).headers["content-type"]:
            found[path] = {each[0] for each in JARGON.finditer(shown(reply))}
    assert len(found) > 80
    assert {path: terms for path, terms in found.items() if terms} == {}


@pytest.mark.parametrize(
    ("url", "field", "label"),
    [
        ("/departments/2/booking-rules", "mrc", "Margin for combinations"),
        ("/theatre/days/1/edit", "senior_cost", "Senior surgeon waiting"),
        ("/simulations", "runs", "Demand over capacity"),
    ],
)
def test_expert_settings_open_when_one_is_refused(everything, console_as, url, field, label):
    admin = console_as("admin")
    assert label not in shown(page := admin.get(url))
    assert not re.search(rf'<input id="{field}"[^>]*\b(required|min=)', page.text)
    for typed in ("", "-1"):
        refused = edit(admin, url, **{field: typed})
        assert refused.status_code == 422
        assert '<details class="experts" open>' in refused.text
        assert f'href="#{field}"' in refused.text


def test_a_weight_stays_with_its_group(clinic, console_as):
    clinic.open_hours(1, 9, 12)
    set_groups(clinic, group("Soon", 0, 2), group("Routine", 0, 9))
    admin, url = console_as("admin"), f"/departments/{clinic.department}/booking-rules"
    refused = edit(admin, url, **{"groups[0].remove": "yes", "groups[1].beta": "-3"})
    assert '<details class="experts" open>' in refused.text
    assert as_drawn(refused)["groups[0].beta"] == ["-3"]
    admin.post(url, data=as_drawn(refused) | {"groups[0].beta": "3"})
    assert [(each["name"], each["beta"]) for each in clinic.get(url)["groups"]] == [("Routine", 3)]


def test_a_preview_and_a_result_say_what_happens(clinic, console_as):
    ada, ben = clinic.booked_patient("Ada", 9, 9), clinic.refer("Ben")
    clinic.open_hours(2, 9, 10)
    call, desk = clinic.open_call(), console_as("scheduler")
    for referral in (ada, ben):
        clinic.bid(referral, window(2, 9, 10))
    clinic.finished(clinic.add(f"/calls/{call}/preview"))
    assert (
        "2 of the 2 patients who answered would be given a time. "
        "1 would come off the waiting list and 1 would move 7 days sooner."
    ) in shown(desk.get(f"/calls/{call}/preview"))
    clinic.close(call)
    assert "1 came off the waiting list and 1 moved 7 days sooner." in shown(
        desk.get(f"/calls/{call}")
    )


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ([], "Nobody chose a time, so nothing changed."),
        ([(None, None)], "The one patient who answered was not given a time."),
        ([(None, None)] * 2, "None of the 2 patients who answered was given a time."),
        (
            [(9, 2), (5, 4), (4, 5), (3, 3), (None, None)],
            "4 of the 5 patients who answered were given a time. "
            "2 moved 8 days sooner in all, 1 moved 1 day later and 1 moved within the same day.",
        ),
    ],
)
def test_a_result_counts_each_kind_of_change(days, expected):
    changes = [Change(old and at(old, 10), new and at(new, 9), False) for old, new in days]
    assert in_words(changes, Department(timezone="UTC"), done=True) == expected


def test_options_on_different_days_share_a_scale(hospital, console_as):
    hospital.open_days(1, hours=(8, 12))
    hospital.open_days(2, hours=(13, 17))
    hospital.ask(hospital.refer("Ada"))
    page = console_as("scheduler").get("/booking-requests/1").text
    scales = re.findall(r'<svg class="ticks">(.*?)</svg>', page, re.DOTALL)
    assert len(scales) > 1
    assert len(set(scales)) == 1
    starts = re.findall(r'<svg class="bar[^"]*" x="([\d.]+)%"[^>]*>\s*<title>([\d:]+)', page)
    by_clock = [float(x) for x, _ in sorted(set(starts), key=lambda each: each[1])]
    assert len(by_clock) > 3
    assert by_clock == sorted(set(by_clock))


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ({4: "Soon"}, "Soon"),
        ({1: "Routine", 3: "Urgent", 10: "Today"}, "Priority 4 above Urgent"),
        ({5: "Soon", 10: "Today"}, "Priority 4 below Soon"),
        ({}, "Priority 4"),
    ],
)
def test_a_priority_is_words_even_with_no_name(clinic, console_as, names, expected):
    ok(clinic.patch(f"/departments/{clinic.department}", priority_names=names))
    referral = clinic.refer("Ada", priority=4)
    assert f"MRN-Ada {expected}" in words(console_as("read-only").get("/waiting-list"))
    assert clinic.get(f"/referrals/{referral}")["priority_name"] == names.get(4, "4")
