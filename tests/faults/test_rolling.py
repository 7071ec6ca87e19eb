"""Rolling calls on real workers. They keep the real clock, so it is noon where the clinic is."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from slotcall.features.calls import rolling
from tests.support.clinic import TODAY, Clinic, ok, window

FREE = window(TODAY + 9, 9, 12)
ASKED = "SELECT count(*) FROM messages WHERE kind = 'invitation'"
MOST_TO_ONE = f"SELECT max(count) FROM ({ASKED} GROUP BY patient_id) AS each"
WAITING_FOR_LOCKS = (
    "SELECT count(*) FROM pg_stat_activity"
    " WHERE datname = current_database() AND wait_event_type = 'Lock'"
)


def roll(clinic, patients):
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
    ok(clinic.patch(f"/departments/{clinic.department}", timezone=zone))
    clinic.open_hours(TODAY + 9, 9, 12)
    referrals = [clinic.refer(patient) for patient in patients]
    clinic.set_rules(rolling=True)
    return referrals


def test_a_worker_killed_in_mid_wave_asks_nobody_twice(production):
    roll(production.clinic, [f"P{number}" for number in range(6)])
    with production.stopping_at("INSERT ON invitations", "NEW.referral_id = 2"):
        production.spawn("worker", name="killed")
        production.wait_until_held()
        production.kill("killed")
    assert production.value(ASKED) == 0
    for name in ("one", "two"):
        production.spawn("worker", name=name)
    production.wait_for("SELECT count(*) FROM messages WHERE status = 'sent'", 3)
    assert (production.value(ASKED), production.value(MOST_TO_ONE)) == (3, 1)


def test_two_departments_do_not_ask_one_patient_at_once(production):
    clinic, lab = production.clinic, Clinic(production.client, "Lab")
    patients = [clinic.add_patient(f"P{number}") for number in range(3)]
    roll(clinic, patients), roll(lab, patients)
    settings = Settings(**production.settings)
    with closing(Service(settings)) as service, ThreadPoolExecutor(2) as pool:

        def wave(department):
            with service.writing() as tx:
                rolling.step(tx, department)

        with production.stopping_at("INSERT ON invitations"):
            waves = pool.map(wave, [clinic.department, lab.department])
            production.wait_for(WAITING_FOR_LOCKS, 2)
        list(waves)
    assert (production.value(ASKED), production.value(MOST_TO_ONE)) == (3, 1)
    production.spawn("worker")


def test_answers_that_race_with_rounds_are_all_heard(production):
    clinic = production.clinic
    referrals = roll(clinic, [f"P{number}" for number in range(6)])
    for name in ("one", "two"):
        production.spawn("worker", name=name)
    production.wait_for(ASKED, 3)

    def close_the_open_call():
        for call in clinic.items("/calls", status="open"):
            assert clinic.post(f"/calls/{call['id']}/close").status_code in (202, 409)

    def answer(referral):
        clinic.bid(referral, FREE)
        close_the_open_call()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(answer, referrals))
    production.wait_for("SELECT count(*) FROM calls WHERE status = 'closed'", 0)
    close_the_open_call()
    production.wait_for("SELECT count(*) FROM appointments", 6)
    assert production.value(MOST_TO_ONE) == 1
