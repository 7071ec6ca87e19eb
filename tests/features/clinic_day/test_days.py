from datetime import datetime

import pytest

from slotcall.features.clinic_day import jobs, searches
from slotcall.workers import tasks
from tests.support.clinic import ZONE, at, ok, refusal, window
from tests.support.pages import submit, words

STEPS = [
    {"resource": "Nurse", "mean_minutes": 30, "sd_minutes": 10},
    {"resource": "Doctor", "mean_minutes": 10, "sd_minutes": 3},
]


class Day:
    def __init__(self, clinic):
        self.clinic = clinic
        setup = {"resources": {"Nurse": 1, "Doctor": 1}, "pathways": {"Check": STEPS}}
        self.clinic_id = clinic.add("/clinics", name="Oncology", timezone=ZONE.key, **setup)
        self.id = clinic.add("/clinic-days", clinic_id=self.clinic_id, **window(3, 8, 12))
        self.path = f"/clinic-days/{self.id}"
        self.visits = [ok(self.try_listing(f"P{number}"))["id"] for number in range(6)]

    def try_listing(self, name, pathway="Check", **hours):
        times = {key: at(3, hour).isoformat() for key, hour in hours.items()}
        patient = self.clinic.add_patient(name)
        return self.clinic.post(f"{self.path}/visits", patient_id=patient, pathway=pathway, **times)

    def search(self, **details):
        job = self.clinic.finished(
            self.clinic.add(f"{self.path}/searches", time_limit=0.2, **details)
        )
        assert job["status"] == "succeeded", job
        return job["result"]

    def try_adopting(self, result, number=1):
        return self.clinic.post(f"/clinic-searches/{result['search_id']}/adopt", schedule=number)

    def letters(self):
        return self.clinic.items("/messages")


@pytest.fixture
def day(clinic):
    return Day(clinic)


def test_adopting_saves_the_times_and_tells_each_patient_once(day):
    fixed = ok(day.try_listing("Ada", fixed_at=9))["id"]
    result = day.search()
    for _ in range(2):
        visits = ok(day.try_adopting(result))["visits"]
    saved = {str(each["id"]): datetime.fromisoformat(each["arrives_at"]) for each in visits}
    assert saved == {
        key: at(3, 8 + minute / 60) for key, minute in result["front"][0]["arrivals"].items()
    }
    assert saved[str(fixed)] == at(3, 9)
    *_, to_ada = letters = day.letters()
    assert len(letters) == 7
    assert "Thursday 6 March 2053 at 9:00 am" in to_ada["text"]
    assert "Oncology" not in to_ada["text"] + to_ada["calendar"]


def test_a_patient_who_was_told_hears_of_a_change_and_a_cancellation(day, clinic):
    path = f"/clinic-visits/{day.visits[0]}"
    ok(clinic.patch(path, arrives_at=at(3, 9).isoformat()))
    assert day.letters() == []
    ok(day.try_adopting(day.search()))
    ok(clinic.patch(path, arrives_at=at(3, 11.75).isoformat()))
    ok(clinic.delete(path))
    moved, cancelled = day.letters()[6:]
    assert ("11:45 am" in moved["text"], "SEQUENCE:2" in cancelled["calendar"]) == (True, True)
    ok(clinic.delete(day.path))
    assert [each["kind"] for each in day.letters()[8:]] == ["cancelled"] * 5


def test_a_front_for_another_list_or_a_day_that_has_begun_cannot_be_adopted(day, box):
    result = day.search()
    ok(day.try_listing("Ada"))
    assert refusal(day.try_adopting(result)) == (409, "search_outdated")
    result, box.now = day.search(), at(3, 8)
    assert "too late" in day.try_adopting(result).text


def test_one_more_nurse_ends_the_day_sooner_and_is_compared(day, console_as):
    usual, more = day.search(), day.search(extra_servers={"Nurse": 1})
    assert more["front"][-1]["completion_minute"] < usual["front"][-1]["completion_minute"] - 30
    shown = words(console_as("read-only").get(f"/clinics/searches/{more['search_id']}?pick=0"))
    assert ("1 more Nurse" in shown, "Usual staffing" in shown, "Evenly spaced" in shown) == (
        True,
    ) * 3
    assert ok(day.try_adopting(more))["extra_servers"] == {"Nurse": 1}


def test_stopping_keeps_the_best_front_so_far(day, clinic, monkeypatch, service):
    def stop_at_first_report(service, lease, progress):
        if progress < 1:
            with service.writing() as tx:
                searches.stop(tx, 1)

    monkeypatch.setattr(jobs, "report", stop_at_first_report)
    job = clinic.finished(clinic.add(f"{day.path}/searches", time_limit=600))
    assert job["result"]["ended_by"] == "stopped"
    ok(day.try_adopting(job["result"]))


def test_a_search_that_is_stopped_in_the_queue_never_runs(day, clinic, service):
    service.wake = None
    job = clinic.add(f"{day.path}/searches")
    ok(clinic.post("/clinic-searches/1/stop"))
    tasks.run(service, job)
    assert clinic.get(f"/jobs/{job}")["status"] == "cancelled"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"resources": {"Nurse": 1}}, "Check uses Doctor, which is not a resource"),
        ({"resources": {"Nurse": 0, "Doctor": 1}}, "resources.Nurse: Use 1 or more"),
        (
            {"pathways": {"Check": [STEPS[0] | {"mean_minutes": -5}]}},
            "mean_minutes: Use 0.01 or more",
        ),
        ({"pathways": {}}, "still need Check"),
    ],
)
def test_an_impossible_clinic_is_refused_with_its_cause(day, clinic, change, cause):
    assert cause in clinic.patch(f"/clinics/{day.clinic_id}", **change).json()["detail"]


@pytest.mark.parametrize(
    ("details", "cause"),
    [
        ({"pathway": "Chek"}, "Ada (MRN-Ada) follows Chek, which is not a pathway"),
        ({"earliest_at": 11, "latest_at": 9}, "no sooner than 11:00 and no later than 09:00"),
        ({"fixed_at": 9.25}, "every 10 minutes"),
        ({"arrives_at": 7}, "outside the clinic's hours"),
    ],
)
def test_an_impossible_visit_is_refused_with_its_cause(day, details, cause):
    assert cause in day.try_listing("Ada", **details).json()["detail"]


def test_blocking_that_can_deadlock_is_named(day, clinic):
    there_and_back = [step | {"blocking": True} for step in STEPS] + STEPS[:1]
    ok(clinic.patch(f"/clinics/{day.clinic_id}", pathways={"Check": there_and_back}))
    assert "Blocking can deadlock" in clinic.post(f"{day.path}/searches").text


def test_pathways_and_patients_follow_a_new_name(day, clinic, console_as):
    desk, url = console_as("scheduler"), f"/clinics/{day.clinic_id}"
    rows = {
        "resources[0].name": "Sister",
        "resources[0].renamed_from": "Nurse",
        "resources[0].servers": 2,
    }
    doctor = {"resources[1].name": "Doctor", "resources[1].servers": 1}
    assert "Sister 30 → Doctor 10" in words(submit(desk, f"{url}/resources", **rows, **doctor))
    steps = {
        f"steps[{row}].{key}": value
        for row, (place, resource) in enumerate([(2, "Sister"), (1, "Doctor")])
        for key, value in (STEPS[0] | {"resource": resource, "place": place}).items()
    }
    assert "Review Doctor 30 → Sister 30" in words(
        submit(desk, f"{url}/pathway/edit?name=Check", name="Review", **steps)
    )
    assert {each["pathway"] for each in clinic.get(day.path)["visits"]} == {"Review"}
