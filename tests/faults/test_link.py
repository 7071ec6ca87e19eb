"""The link to the master, in real processes that are killed at the worst moment."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import psycopg
import pytest

from tests.support.clinic import TODAY, Clinic, at, date_of, ok
from tests.support.hl7 import TQ1, message, order, pid, siu, timed, visits
from tests.support.mllp import Feed, Master, framed
from tests.support.servers import free_port, wait_until

ALL_DAY = ["morning", "afternoon", "evening"]


@pytest.fixture
def linked(production):
    """Its server listens, and its department writes back. No worker runs yet."""
    with Master() as production.master:
        production.mllp = free_port()
        production.settings["mllp_listen"] = f"127.0.0.1:{production.mllp}"
        production.settings["mllp_send"] = production.master.address
        production.kill(), production.start_server()
        ok(production.clinic.patch("/departments/1", writes_back=True))
        yield production


def test_a_message_is_acknowledged_only_once_it_is_committed(linked):
    booking = siu("S12", 1, TQ1)
    with linked.stopping_at("INSERT ON appointments"), Feed(linked.mllp) as feed:
        feed.socket.sendall(framed("\r".join(booking)))
        linked.wait_until_held(), linked.kill()
        assert feed.reply() is None
    linked.start_server()
    with Feed(linked.mllp) as feed:
        assert (feed.send(booking), len(visits(linked.clinic))) == (("AA", "1"), 1)


def test_a_server_killed_between_commit_and_ack_applies_nothing_twice(linked):
    linked.clinic.add_type("Knee", code="MRKNEE")
    with psycopg.connect(linked.settings["database_url"], autocommit=True) as connection:
        # A deferred trigger waits inside COMMIT, which then ends without its client.
        connection.execute(
            """
            SELECT pg_advisory_lock(1);
            CREATE FUNCTION late() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS
                'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NEW; END';
            CREATE CONSTRAINT TRIGGER waits AFTER INSERT ON hl7_messages INITIALLY DEFERRED
                FOR EACH ROW EXECUTE FUNCTION late();
            """
        )
        with Feed(linked.mllp) as feed:
            feed.socket.sendall(framed("\r".join(new := order())))
            linked.wait_until_held(), linked.kill()
            assert feed.reply() is None
    linked.wait_for("SELECT count(*) FROM referrals", 1)
    linked.start_server()
    with Feed(linked.mllp) as feed:
        assert feed.send(new)[0] == "AA"
    assert [len(linked.clinic.items(each)) for each in ("/referrals", "/hl7")] == [1, 1]


def test_a_worker_killed_between_sending_and_ack_loses_nothing(linked, mailbox):
    master = linked.master
    master.ready.clear()
    linked.clinic.booked_patient("Ada", 9, 9), linked.spawn("worker")
    wait_until(lambda: master.received, "the SIU")
    linked.kill("worker"), master.ready.set()
    assert mailbox.messages == []
    linked.spawn("worker", name="one"), linked.spawn("worker", name="two")
    linked.wait_for("SELECT count(*) FROM messages WHERE status = 'sent'", 1)
    assert master.received == [master.received[0]] * 2
    assert (list(master.diary.values()), len(mailbox.messages)) == ([("MRI 1", at(9, 9))], 1)


def test_a_message_waits_only_for_the_departments_that_it_touches(linked):
    lab = Clinic(linked.client, "Lab")
    ok(lab.patch(f"/resources/{lab.scanner}", name="Chair"))
    lab.refer(lab.add("/patients", mrn="7", name="Grace Hopper"))
    linked.clinic.add_type("Knee", code="MRKNEE"), lab.add_type("Blood", code="FBC")
    with psycopg.connect(linked.settings["database_url"]) as busy, Feed(linked.mllp) as feed:
        busy.execute(f"SELECT 1 FROM departments WHERE id = {lab.department} FOR NO KEY UPDATE")
        others = (
            order(),
            siu("S12", 1, TQ1, room="MRI 1"),
            message("ADT^A08", pid("7", "Hopper^Grace")),
        )
        assert [feed.send(each)[0] for each in others] == ["AA"] * 3
        feed.socket.sendall(framed("\r".join(order(number="O2", code="FBC"))))
        linked.wait_for("SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'", 1)
        busy.rollback()
        assert feed.reply()[0] == "AA"


def test_feeds_that_race_make_one_patient_and_apply_each_message_once(linked):
    linked.clinic.add_type("Knee", code="MRKNEE")
    messages = [order(number=f"O{n}", code="IMG7") for n in range(3)]
    messages += [
        siu("S12", n, timed(900 + 100 * n, 930 + 100 * n), ids=f"P{n}|F{n}") for n in range(3)
    ]

    def feed_from(first):
        with Feed(linked.mllp) as feed:
            return {feed.send(each)[0] for each in messages[first:] + messages[:first]}

    with ThreadPoolExecutor(6) as pool:
        assert set.union(*pool.map(feed_from, range(6))) == {"AA"}
    counts = (f"SELECT count(*) FROM {each}" for each in ("patients", "orders", "appointments"))
    assert list(map(linked.value, counts)) == [1, 3, 3]


def test_a_cancellation_comes_in_and_a_chain_goes_out_before_anyone_is_told(linked, mailbox):
    clinic, master, days = linked.clinic, linked.master, [TODAY + each for each in (5, 12, 19)]
    ok(clinic.patch("/departments/1", timezone=f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"))  # Noon.
    linked.spawn("worker")
    people = [
        clinic.booked_patient(name, day, 9)
        for name, day in zip(("Ada", "Ben", "Cy"), days, strict=True)
    ]
    for referral, day in zip(people[1:], days[:2], strict=True):
        around = {"first_day": date_of(day - 1), "last_day": date_of(day + 1)}
        clinic.state(referral, weekdays=list(range(7)), times_of_day=ALL_DAY, **around)
    wait_until(lambda: len(mailbox.messages) == 3, "the confirmations")
    clinic.set_rules(rolling=True, chains=True, batch_minutes=0)
    linked.wait_for("SELECT count(*) FROM calls WHERE wave_due", 0)

    master.ready.clear()
    adas = master.received[0].text.split("\r")
    del master.diary[adas[1].split("|")[1].partition("^")[0]]
    with Feed(linked.mllp) as feed:
        assert feed.send(message("SIU^S15", *adas[1:], made=""))[0] == "AA"
    wait_until(lambda: len(master.received) == 4, "the first move")
    assert [each["status"] for each in clinic.items("/messages") if each["kind"] == "moved"] == [
        "held"
    ] * 2
    assert (len(mailbox.messages), clinic.blocks()) == (3, [])

    master.ready.set()
    wait_until(lambda: len(mailbox.messages) == 5, "the news")
    assert master.heard[3:] == [("S13", "Ben", at(days[0], 9)), ("S13", "Cy", at(days[1], 9))]
    news = {(each["To"].addresses[0].username, each["Subject"]) for each in mailbox.messages[3:]}
    assert news == {(name, "Your appointment has moved") for name in ("ben", "cy")}
    assert clinic.blocks() == [(at(days[2], 9), at(days[2], 9.5))]
