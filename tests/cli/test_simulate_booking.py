import json

import pytest

from tests.support.installation import slotcall

pytestmark = pytest.mark.slow

CT = {"name": "[/red] CT", "slots_per_day": 4, "slot_minutes": 30}
TINY = json.dumps({"departments": [CT, CT | {"name": "MRI"}], "days": 10})


def simulate(*arguments, stdin=TINY):
    return slotcall("simulate", "booking", "--runs", "2", *arguments, stdin=stdin)


def test_without_a_file_the_papers_departments_are_simulated():
    flags = "--policy coor-lc --mrc 0.25 --utilisation 0.9 --seed 3 --json"
    result = json.loads(simulate(*flags.split()).stdout)
    assert (result["policy"], result["mrc"], result["utilisation"]) == ("coor-lc", 0.25, 0.9)
    assert len(result["departments"]) == 4
    assert result.keys() >= {"amsl", "amsl_se", "ca", "ca_se"}


def test_without_a_policy_urgent_patients_come_first():
    result = json.loads(simulate("--json").stdout)
    assert result["policy"] == "urgent-first"
    assert result["urgent"].keys() >= {"late_share", "days_late", "days_late_per_visit"}


@pytest.mark.parametrize(
    ("flags", "policy"), [([], "urgent-first"), (["--policy", "default"], "default")]
)
def test_tuning_follows_the_policy(flags, policy):
    assert json.loads(simulate("-", "--tune", "--json", *flags).stdout)["after"]["policy"] == policy


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["example"], "Cancer pathway"),
        ([], "Not urgent"),
        (["-", "--sweep"], "0.25"),
        (["-", "--tune"], "[/red] CT"),
    ],
)
def test_each_kind_of_result_has_a_table(arguments, shown):
    assert shown in simulate(*arguments).stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--utilisation", "nan"], "utilisation"),
        (["--policy", "fcfs", "--mrc", "1"], "fcfs has no mrc"),
        (["--policy", "fclc", "--sweep"], "fclc has no mrc"),
        (["--tune", "--sweep"], "drop --sweep"),
        (["--tune", "--policy", "fcfs"], "fcfs cannot be tuned"),
    ],
)
def test_bad_input_exits_2_with_its_cause(arguments, cause):
    done = simulate(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
