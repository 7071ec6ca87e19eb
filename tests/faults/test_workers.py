"""`slotcall serve --workers`: several processes behind one port."""

import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.clinic import Clinic, at, window
from tests.support.hl7 import order
from tests.support.installation import is_healthy
from tests.support.mllp import Feed
from tests.support.servers import PATIENCE, free_port, is_listening, wait_until


@pytest.fixture
def served(installation):
    installation.kill("serve")
    installation.mllp = free_port()
    installation.settings["mllp_listen"] = f"127.0.0.1:{installation.mllp}"
    installation.start_server("serve", "--workers", "2")
    wait_until(lambda: installation.log.read_text().count("startup complete") == 3, "both")
    return installation


def forks(installation):
    listed = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid="], text=True).splitlines()
    parent = installation.processes["serve"].pid
    return sorted(int(pid) for pid, of in map(str.split, listed) if int(of) == parent)


def samples(installation, name):
    asked = {"headers": installation.client.headers, "trust_env": False}
    kinds = text_string_to_metric_families(httpx.get(f"{installation.url}/metrics", **asked).text)
    return [each for kind in kinds for each in kind.samples if each.name == name]


def test_requests_are_counted_together_even_after_a_process_is_killed_and_replaced(served):
    def ask(count):
        with ThreadPoolExecutor(4) as pool:
            list(
                pool.map(
                    lambda _: httpx.get(f"{served.url}/sign-in", trust_env=False), range(count)
                )
            )

    def counted():
        found = samples(served, "slotcall_request_seconds_count")
        return sum(each.value for each in found if each.labels["route"] == "/sign-in")

    first, second = forks(served)
    for resting in (first, second):  # So that each has answered some.
        os.kill(resting, signal.SIGSTOP), ask(5), os.kill(resting, signal.SIGCONT)
    wait_until(lambda: counted() == 10, "ten requests")
    os.kill(first, signal.SIGKILL)
    wait_until(lambda: len(set(forks(served)) - {first}) == 2, "its replacement")
    ask(5)
    wait_until(lambda: counted() == 15, "fifteen requests")
    Clinic(served.client).add_type("Knee", code="MRKNEE")
    with Feed(served.mllp) as feed:
        assert feed.send(order())[0] == "AA"
    memory = samples(served, "process_resident_memory_bytes")
    assert [each.labels for each in memory] == [{"worker": "0"}, {"worker": "1"}]


def test_a_round_is_run_and_then_every_process_stops_cleanly(served):
    clinic = Clinic(served.client)
    clinic.open_hours(1, 9, 10)
    ada, call = clinic.refer("Ada"), clinic.open_call()
    clinic.bid(ada, window(1, 9, 10)), clinic.close(call)
    assert clinic.time_of(ada) == at(1, 9)
    served.processes["serve"].terminate()
    assert served.processes["serve"].wait(PATIENCE) == 0
    assert not is_healthy(served.url)
    assert '"stack"' not in served.log.read_text()


@pytest.mark.parametrize("installation", ["embedded"], indirect=True)
def test_no_process_keeps_the_port_after_the_first_is_killed(served):
    served.kill("serve")
    wait_until(lambda: not (is_listening(served.port) or is_listening(served.mllp)), "the ports")
