import subprocess
import sys
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from statistics import mean

import pytest
from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

from slotcall.common.errors import Invalid, validated
from slotcall.engines.combinations import (
    Options,
    Policy,
    Scenario,
    SimulationResult,
    TuningOptions,
    reference_scenario,
    simulate,
    sweep,
    tune,
    warm_up,
)
from slotcall.engines.combinations.arrivals import demand_of
from slotcall.engines.combinations.hospital import build_hospital
from slotcall.engines.combinations.tally import play, tally
from slotcall.engines.combinations.trace import trace
from tests.engines.combinations.plain import MONDAY, at

GROUPS = [
    {"name": "Routine", "from_day": 2, "till_day": 8, "slots": 5},
    {"name": "Urgent", "from_day": 0, "till_day": 1, "slots": 3, "urgent": True},
]


def department(name="CT", **more):
    return {"name": name, "slots_per_day": 8, "slot_minutes": 30, "groups": GROUPS} | more


SMALL = Scenario(departments=[department(), department("MRI")], days=60, utilisation=1.05)


@pytest.mark.slow
def test_policies_rank_as_in_the_paper():
    def outcome(policy, **more):
        return simulate(reference_scenario(), Options(policy=policy, runs=8, seed=5, **more))

    fcrs, fcfs, earliest, fclc = map(outcome, ["fcrs", "fcfs", "earliest", "fclc"])
    least, free, default = (
        outcome("coor-lc", mrc=0.25),
        outcome("coor-rc", mrc=0.25),
        outcome("default"),
    )
    assert fcrs.amsl < fcfs.amsl < 0.8 < min(fclc.amsl, least.amsl, free.amsl, default.amsl)
    assert earliest.amsl < 0.8
    assert max(fcfs.ca, fclc.ca) < earliest.ca < 0.2
    assert 0.75 < free.ca < least.ca < fcrs.ca < default.ca


@pytest.mark.parametrize(("utilisation", "cut"), [(0.985, 0.4), (1.02, 0.7)])
def test_urgent_first_cuts_urgent_late_days_and_keeps_the_service_level(utilisation, cut):
    scenario = reference_scenario().model_copy(update={"utilisation": utilisation})
    old, new = (simulate(scenario, Options(policy=p, runs=8)) for p in ("default", "urgent-first"))
    assert new.urgent.days_late < (1 - cut) * old.urgent.days_late
    assert new.urgent.days_late_per_visit < (1 - cut) * old.urgent.days_late_per_visit
    assert new.amsl > old.amsl


def test_a_departments_own_setting_counts_only_under_urgent_first():
    def outcome(policy, **more):
        scenario = Scenario(departments=[department(**more)], days=60, utilisation=1.05)
        stored = Scenario(**scenario.model_dump())
        return simulate(stored, Options(policy=policy, runs=2)).departments

    old, new = outcome("default"), outcome("urgent-first")
    assert old == outcome("default", urgent_first=True) != new
    assert old == outcome("urgent-first", urgent_first=False)
    assert new == outcome("urgent-first", urgent_first=True)


def test_lateness_sums_the_urgent_groups_and_the_others_apart():
    departments = [department(), department("MRI", groups=GROUPS[::-1]), department("Lab")]
    departments[2]["groups"] = GROUPS[:1]
    result = simulate(Scenario(departments=departments, days=80, utilisation=1.2), Options(runs=3))
    for name, found in (("Urgent", result.urgent), ("Routine", result.not_urgent)):
        groups = [g for each in result.departments for g in each.groups if g.name == name]
        late = [group.visits * (1 - group.service_level) for group in groups]
        days = sum(count * group.days_late for count, group in zip(late, groups, strict=True))
        visits = sum(group.visits for group in groups)
        figures = found.late_share, found.days_late, found.days_late_per_visit
        assert figures == pytest.approx((sum(late) / visits, days / sum(late), days / visits))


def test_a_stored_result_without_lateness_loads():
    stored = to_jsonable_python(simulate(SMALL, Options(runs=2)))
    del stored["urgent"], stored["not_urgent"]
    assert TypeAdapter(SimulationResult).validate_python(stored).urgent is None


def test_demand_fills_each_group_to_the_utilisation():
    demand, load, patients = demand_of(reference_scenario()), Counter(), Counter()
    for need, rate in zip(demand.needs.tolist(), demand.rates, strict=True):
        visits = [tuple(visit) for visit in need if visit[0] >= 0]
        patients[len(visits), *{group for _, group in visits if len(visits) > 1}] += rate
        load.update(dict.fromkeys(visits, rate))
    for number, slots in enumerate([40, 30, 30, 12]):
        for group, share in enumerate([0.46, 0.30, 0.24]):
            assert load[number, group] == pytest.approx(0.985 * slots * share)
    shares = {kind: rate / patients.total() for kind, rate in patients.items()}
    assert shares == pytest.approx(
        {(1,): 0.8, (2, 0): 0.1008, (2, 1): 0.0392, (3, 0): 0.0432, (3, 1): 0.0168}
    )


def test_a_small_department_makes_combinations_rarer_and_is_not_overloaded():
    scenario = Scenario(
        departments=[department(), department("Lab", slots_per_day=200, resources=9)]
    )
    result = simulate(scenario, Options(runs=4))
    assert 0.01 < result.combination_share < 0.03
    visits = sum(group.visits for group in result.departments[0].groups)
    assert visits == pytest.approx(0.985 * 8 * 112, rel=0.06)


def test_a_runs_counts_match_its_trace():
    demand, hospital = demand_of(SMALL), build_hospital(SMALL, Policy.DEFAULT, None)
    counts = tally(SMALL, demand, hospital, play(SMALL, demand, hospital, (4, 0, 0)))
    delays, patients = defaultdict(list), Counter()
    for now, visits, combined in trace(SMALL, MONDAY, seed=4).arrivals:
        if now >= at(36):
            till = {group["name"]: group["till_day"] for group in GROUPS}
            late = [max(0, (each.slot.day - now.date()).days - till[each.group]) for each in visits]
            patients[int(len(visits) > 1), int(not any(late)), int(combined)] += 1
            for visit, days in zip(visits, late, strict=True):
                delays[int(visit.department == "MRI"), int(visit.group == "Urgent")].append(days)
    assert counts.late.any()
    assert {cell: counts.patients[cell] for cell in patients} == patients
    for cell, days in delays.items():
        found = counts.visits[cell], counts.late[cell], counts.days_late[cell]
        assert found == (len(days), sum(map(bool, days)), sum(days))


@pytest.mark.parametrize("policy", Policy)
def test_one_department_alone_has_service_levels_and_no_combination_rate(policy):
    alone = Scenario(departments=[{"name": "CT", "slots_per_day": 6, "slot_minutes": 30}], days=50)
    result = simulate(alone, Options(policy=policy, runs=2))
    assert (result.ca, result.ca_all, result.combination_share) == (None, None, 0)
    assert result.amsl == result.departments[0].groups[0].service_level == 1


def test_visits_that_find_no_room_at_all_count_as_late():
    groups = [GROUPS[0], GROUPS[1] | {"slots": 0, "demand": 1}]
    scenario = Scenario(departments=[department(groups=groups)], days=20)
    assert simulate(scenario, Options(policy="fcfs", runs=2)).amsl == 0


def test_a_seed_gives_the_same_result_in_any_thread():
    def run(seed):
        return replace(simulate(SMALL, Options(policy="coor-rc", runs=20, seed=seed)), seconds=0)

    with ThreadPoolExecutor(3) as pool:
        first, again, other = pool.map(run, [1, 1, 2])
    assert first == again != other
    assert first.amsl == pytest.approx(mean(each.msl for each in first.departments))


def test_a_larger_mrc_gives_more_combinations():
    reports = []
    points = sweep(SMALL, Options(runs=10), reports.append, mrcs=[1, 0, 0.1]).points
    assert [point.mrc for point in points] == [0, 0.1, 1]
    assert points[0].ca < points[1].ca < points[2].ca
    assert (reports[0], reports[-1]) == (1 / 30, 1)


def test_tuning_searches_and_measures_under_its_policy():
    old, new = (
        tune(SMALL, TuningOptions(policy=policy, rounds=1, runs=2))
        for policy in ("default", "urgent-first")
    )
    assert new.scenario != old.scenario
    assert new.after.amsl == simulate(new.scenario, Options(policy="urgent-first", runs=2)).amsl


def test_tuning_mends_poor_parameters_and_its_gain_can_be_repeated():
    groups = [GROUPS[0] | {"beta": 4}, GROUPS[1] | {"beta": 0.1}]
    poor = Scenario(departments=[department(groups=groups)], days=100, utilisation=0.95)
    result = tune(poor, TuningOptions(rounds=5, runs=200))
    assert result.worth_adopting
    adopted = Scenario(**result.scenario.model_dump())
    assert simulate(adopted, Options(runs=200)).amsl == result.before.amsl + result.gain
    assert TypeAdapter(type(result)).validate_python(to_jsonable_python(result)) == result


@pytest.mark.parametrize("work", [simulate, sweep, tune])
def test_an_exception_from_progress_stops_the_work(work):
    def cancel(_done):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        work(SMALL, progress=cancel)


def test_warming_up_leaves_nothing_to_compile():
    from slotcall.engines.combinations import chains, diary, offering, run

    warm_up()
    entries = [diary.reprice, offering.set_terms, chains.cheapest_chains, run.book_all]
    compiled = [list(entry.signatures) for entry in entries]
    for policy in Policy:
        simulate(SMALL, Options(policy=policy, runs=2))
    assert all(compiled)
    assert compiled == [entry.signatures for entry in entries]


def test_the_rules_load_without_numba():
    code = "import sys, slotcall.engines.combinations; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"departments": [department(slots_per_day=7)]}, "CT allocates 8 slots"),
        ({"departments": [department(slot_minutes=200)]}, "more than a day"),
        ({"departments": [department(), department()]}, "2 departments are called CT"),
        ({"departments": [department(groups=[GROUPS[0] | {"demand": 0}])]}, "any demand"),
        ({"departments": [department()], "pairs": 0.7, "triples": 0.4}, "more than 1"),
        ({"departments": []}, "at least 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_scenario_is_refused_with_its_cause(data, cause):
    with pytest.raises(Invalid, match=cause):
        validated(Scenario, **data)
