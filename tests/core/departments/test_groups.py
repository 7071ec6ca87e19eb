import pytest

from tests.support.clinic import at, ok, refusal
from tests.support.hospital import group, set_groups, try_grouping
from tests.support.pages import submit, words


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ([group("Soon", 5, 2)], "The window of Soon is empty"),
        ([group("A", 0, 2, 3), group("B", 0, 9, 2)], "5 slots between them"),
        ([group("A", 0, 2), group("A", 0, 9)], "2 groups are called A"),
        ([group("A", 0, 2, 0)], "at least one group some slots"),
    ],
)
def test_impossible_groups_are_refused_with_the_cause(clinic, groups, cause):
    clinic.open_hours(1, 9, 11)
    reply = try_grouping(clinic, *groups)
    assert (reply.status_code, cause in reply.text) == (422, True)


def test_an_unknown_group_is_refused_with_the_known_ones(clinic):
    set_groups(clinic, group("Soon", 0, 5))
    reply = clinic.patch(f"/referrals/{clinic.refer('Ada')}", group="Son")
    assert refusal(reply) == (422, "unknown_group")
    assert "Its groups are Soon" in reply.text


def test_referrals_follow_a_renamed_group_and_keep_it_from_being_removed(clinic):
    set_groups(clinic, group("Soon", 0, 5))
    ada = clinic.refer("Ada", group="Soon")
    assert refusal(try_grouping(clinic, group("Quick", 0, 5))) == (409, "group_in_use")
    set_groups(clinic, group("Quick", 0, 5, renamed_from="Soon"))
    assert clinic.get(f"/referrals/{ada}")["group"] == "Quick"


def test_the_form_keeps_what_was_typed_and_skips_blank_rows(clinic, console_as):
    admin, url = console_as("admin"), f"/departments/{clinic.department}/booking-rules"
    row = {f"groups[2].{key}": value for key, value in group("Soon", 0, "x").items()}
    refused = submit(admin, url, **{"groups[0].name": "", **row})
    assert "Last day, row 1: Use a whole number" in words(refused)
    assert 'value="Soon"' in refused.text
    assert "Soon: open days 0 to 5" in words(submit(admin, url, **row | {"groups[2].till_day": 5}))


def test_the_report_gives_each_groups_service_level_and_the_combination_rate(hospital, clinic, box):
    hospital.open_days(1, 2, 7)
    set_groups(clinic, group("Urgent", 0, 1, from_priority=3, urgent=True), group("Routine", 0, 9))
    hospital.book(hospital.refer("Ada"))
    hospital.book(hospital.refer("Ben"), gaps={"least_minutes": 600, "most_minutes": 600})
    for name, day in [("Cy", 1), ("Di", 7)]:
        clinic.book(clinic.refer(name, priority=3), day, 13.5)
    clinic.refer("Ed", priority=3)
    box.now = at(8, 8)
    report = clinic.get("/reports/service-levels", department_id=clinic.department)
    urgent, routine = report["groups"]
    assert (urgent["service_level"], urgent["mean_days_late"], urgent["waiting_too_long"]) == (
        0.5,
        2,
        1,
    )
    assert (routine["appointments"], routine["late"]) == (2, 0)
    assert (report["minimum_service_level"], report["combination_rate"]) == (0.5, 0.5)


def simulate(hospital, **details):
    ids = [clinic.department for clinic in hospital.all]
    job = hospital.lab.finished(hospital.lab.add("/simulations", department_ids=ids, **details))
    assert job["status"] == "succeeded", job
    return job


def test_an_admin_adopts_a_simulated_margin(hospital, clinic, console_as):
    hospital.open_days(1, 2)
    job = simulate(hospital, runs=2)
    mrc = job["result"]["points"][-1]["mrc"]
    assert "Adopt setting 8" in words(page := console_as("admin").get(f"/simulations/{job['id']}"))
    assert f'name="mrc" value="{mrc}"' in page.text
    assert clinic.post(f"/simulations/{job['id']}/adopt", mrc=0.123).status_code == 422
    ok(clinic.post(f"/simulations/{job['id']}/adopt", mrc=mrc))
    assert clinic.get(f"/departments/{clinic.department}/booking-rules")["mrc"] == mrc
    set_groups(clinic, group("Soon", 0, 5))
    assert "have changed since" in clinic.post(f"/simulations/{job['id']}/adopt", mrc=mrc).text


@pytest.mark.slow
@pytest.mark.parametrize("box", ["sqlite"], indirect=True)
def test_tuning_reports_its_gain_and_can_be_adopted(hospital, clinic, console_as):
    hospital.open_days(1, hours=(9, 10))
    set_groups(clinic, group("Soon", 0, 2), group("Routine", 0, 9))
    job = simulate(hospital, aim="tune", runs=4, pairs=0, triples=0)
    assert "never saw" in words(console_as("admin").get(f"/simulations/{job['id']}"))
    ok(clinic.post(f"/simulations/{job['id']}/adopt"))
    tuned = job["result"]["scenario"]["departments"][1]
    stored = clinic.get(f"/departments/{clinic.department}/booking-rules")
    assert [each["beta"] for each in stored["groups"]] == [each["beta"] for each in tuned["groups"]]
