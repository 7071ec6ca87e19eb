"""The master's feed repeats or crosses a change of ours."""

import pytest

from tests.support.clinic import at, ok
from tests.support.hl7 import send, siu, timed, visits
from tests.support.pages import words
from tests.support.write_back import echo, go_down, move, settle, statuses, told


@pytest.mark.parametrize("new_ids", ["P1|F1", "P2|F2"])
@pytest.mark.parametrize("answer", ["AA", None])
def test_a_move_may_come_back_as_a_cancellation_and_a_booking(box, clinic, master, new_ids, answer):
    clinic.open_hours(2, 9, 11), send(clinic, siu("S12", 1, timed(900, 930, day=20)))
    master.answers = [answer]
    ok(move(clinic, 1, 2, 9)), settle(box)
    send(clinic, siu("S15", 2, timed(900, 930, day=20)))
    send(clinic, siu("S12", 3, timed(900, 930, day=5), ids=new_ids)), settle(box, 5)
    assert (visits(clinic), told(clinic, 1)) == ([("booked", at(2, 9), at(2, 9.5))], ["moved"])
    clinic.cancel(1), settle(box)
    assert f"SCH|{new_ids}|" in master.received[-1].text


def test_our_own_changes_coming_back_change_nothing(box, clinic, master, ada):
    for hour in (9, 10):
        ok(move(clinic, ada, 2, hour))
    clinic.cancel(ada), clinic.book(ada, 2, 10), settle(box)
    before = [
        clinic.items(each) for each in ("/appointments", "/referrals", "/patients", "/messages")
    ]
    for each in master.received:
        assert send(clinic, echo(each.text)) == (
            "AA",
            "It repeats a change of ours, so nothing is changed.",
        )
        assert [
            clinic.items(each) for each in ("/appointments", "/referrals", "/patients", "/messages")
        ] == before
    assert (settle(box), len(master.received)) == (None, 5)


def test_an_echo_that_comes_before_the_answer_is_an_acceptance(box, clinic, master, ada):
    master.answers = [None]
    ok(move(clinic, ada, 2, 9)), settle(box), go_down(box)
    send(clinic, echo(master.received[-1].text)), settle(box)
    assert told(clinic, ada) == ["booked", "moved"]


def test_a_later_move_by_the_master_is_not_taken_for_an_echo(box, clinic, master, ada):
    ok(move(clinic, ada, 2, 9)), ok(move(clinic, ada, 2, 10)), settle(box, 3600)
    send(clinic, echo(master.received[1].text, made="205303030900"))
    assert clinic.time_of(ada) == at(2, 9)


def test_the_masters_own_change_overtakes_ours(box, clinic, master, ada):
    go_down(box), ok(move(clinic, ada, 2, 9))
    theirs = master.received[0].text.replace("S12^", "S13^").replace("20530312", "20530320")
    assert send(clinic, echo(theirs))[0] == "AA"
    box.configure(mllp_send=master.address), settle(box, 60)
    assert (clinic.time_of(ada), statuses(clinic)) == (at(17, 9), ["accepted", "overtaken"])
    assert (told(clinic, ada), len(master.received)) == (["booked"], 1)
    assert clinic.blocks() == [(at(2, 9), at(2, 11)), (at(9, 9), at(9, 9.5))]


@pytest.mark.parametrize("change", ["type", "back again"])
def test_an_older_report_of_the_same_time_accepts_nothing(box, clinic, master, change):
    clinic.open_hours(2, 9, 11), clinic.add_type("Knee")
    send(clinic, siu("S12", 1, timed(900, 930, day=5)))
    if change == "type":
        clinic.change(1, visit_type_id=clinic.add_type("Hip"))
    else:
        ok(move(clinic, 1, 2, 10)), settle(box), ok(move(clinic, 1, 2, 9))
    ours = clinic.get("/referrals/1")
    send(clinic, siu("S14", 2, timed(900, 930, day=5)))
    assert (clinic.get("/referrals/1"), statuses(clinic)[-1]) == (ours, "waiting")


def test_a_cancellation_that_crosses_our_move_holds_once_the_move_fails(box, clinic, master):
    clinic.open_hours(2, 9, 11), send(clinic, siu("S12", 1, timed(900, 930, day=20)))
    master.answers = ["AR", "AE|No such appointment"]
    ok(move(clinic, 1, 2, 9)), settle(box)
    send(clinic, siu("S15", 2, timed(900, 930, day=20))), settle(box, 5)
    assert (visits(clinic), told(clinic, 1)) == ([("cancelled", at(17, 9), at(17, 9.5))], [])
    assert "It had cancelled the visit" in clinic.items("/write-backs")[0]["error"]


@pytest.mark.parametrize("ours", ["move", "cancel"])
@pytest.mark.parametrize(("made", "listed"), [("205303030801", True), ("205303030806", False)])
def test_a_change_that_the_master_made_before_ours_and_sends_late_is_listed(
    box, clinic, master, ada, console, ours, made, listed
):
    settle(box, 300)
    ok(move(clinic, ada, 2, 9)) if ours == "move" else clinic.cancel(ada)
    settle(box, 120)
    theirs = master.received[0].text.replace("S12^", "S13^").replace("20530312", "20530320")
    assert send(clinic, echo(theirs, made))[0] == "AA"
    assert clinic.time_of(ada) == at(17, 9)
    assert ("may differ" in words(console.get(f"/referrals/{ada}"))) is listed
    assert statuses(clinic) == ["accepted", "overtaken" if listed else "accepted"]
