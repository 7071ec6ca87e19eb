import json

import pytest

from tests.support.installation import slotcall

pytestmark = pytest.mark.slow

SMALL = "simulate", "calls", "--weeks", "1", "--scanners", "1", "--waiting", "20"


def test_rolling_calls_refill_time_with_fewer_messages_and_no_unsuitable_time():
    waves, everyone, rolling = json.loads(slotcall(*SMALL, "--json").stdout)["policies"]
    assert waves["slots_cancelled"] > 5
    assert rolling["patients_helped"] > 5
    assert (rolling["most_asked_in_a_week"], rolling["unsuitable_times"]) == (2, 0)
    per_patient = [each["messages_per_patient_helped"] for each in (rolling, waves, everyone)]
    assert per_patient == sorted(per_patient)


def test_with_no_cancellations_it_still_states_its_assumptions():
    printed = " ".join(slotcall(*SMALL, "--cancel", "0").stdout.split())
    assert "These habits are assumptions: 0% of visits are cancelled" in printed
    assert "n/a" in printed


def test_a_share_above_one_is_refused_by_name():
    result = slotcall(*SMALL, "--opens", "50")
    assert (result.returncode, "opens" in result.stderr) == (2, True)
