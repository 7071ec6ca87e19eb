"""The master's feed repeats or crosses a change of ours."""

import pytest

from tests.support.clinic import at, ok
from tests.support.hl7 import order, send, siu, timed, visits
from tests.support.pages import submit, words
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


def to_check(clinic):
    return [each["action"] for each in clinic.items("/write-backs") if each["needs_staff"]]


def report(clinic, event, hour, made, day=5):
    """The master's own message about the visit that it booked."""
    timing = timed(100 * hour, 100 * hour + 30, day=day)
    code, text = send(clinic, siu(event, f"{event}{made}", timing, made=f"20530303{made:04}"))
    assert code == "AA"
    return text


@pytest.fixture
def theirs(box, clinic, master):
    """The master has booked day 2 at 9:00. It is now 8:05."""
    clinic.open_hours(2, 9, 12), report(clinic, "S12", 9, 800), settle(box, 300)
    return 1


@pytest.mark.parametrize("ours", ["moved", "cancelled"])
@pytest.mark.parametrize(
    ("event", "hour", "made", "listed"),
    [("S13", 11, 801, True), ("S13", 11, 806, False), ("S14", 9, 806, True), ("S12", 9, 806, True)],
)
def test_a_change_of_the_masters_that_is_older_than_ours_or_takes_it_back_is_applied_and_listed(
    box, clinic, theirs, console, ours, event, hour, made, listed
):
    ok(move(clinic, theirs, 2, 10)) if ours == "moved" else clinic.cancel(theirs)
    settle(box, 120), report(clinic, event, hour, made)
    assert (clinic.time_of(theirs), to_check(clinic)) == (at(2, hour), [ours] * listed)
    assert ("may not have this" in words(console.get(f"/referrals/{theirs}"))) is listed
    if listed:
        assert "accepted this already" in words(submit(console, "/write-backs/1/retry"))
        submit(console, "/write-backs/1/dismiss")
        assert (clinic.time_of(theirs), to_check(clinic)) == (at(2, hour), [])


def test_a_report_from_before_our_move_does_not_take_it_back(box, clinic, theirs):
    ok(move(clinic, theirs, 2, 10)), settle(box, 120), report(clinic, "S14", 9, 801)
    assert (clinic.time_of(theirs), to_check(clinic)) == (at(2, 10), [])


@pytest.mark.parametrize("event", ["S13", "S15"])
@pytest.mark.parametrize("then", [11, 9])
def test_what_is_passed_over_as_an_echo_is_listed_until_the_feed_settles_it(
    box, clinic, theirs, event, then
):
    ok(move(clinic, theirs, 2, 10)), ok(move(clinic, theirs, 2, 11)), settle(box)
    assert "repeats a change of ours" in report(clinic, event, 10, 806)
    assert (clinic.time_of(theirs), to_check(clinic)) == (at(2, 11), ["moved"])
    report(clinic, "S13", then, 807, day=5 if then == 11 else 6)
    assert to_check(clinic) == []


@pytest.mark.parametrize(
    ("events", "kind"),
    [([("S13", 10)], "moved"), ([("S15", 9), ("S12", 10)], "booked"), ([("S15", 9)], "cancelled")],
)
def test_a_refused_change_that_staff_type_into_the_master_is_told_to_the_patient(
    box, clinic, master, theirs, events, kind
):
    master.answers = ["AE"]
    clinic.cancel(theirs) if kind == "cancelled" else ok(move(clinic, theirs, 2, 10))
    settle(box, 60)
    for made, (event, hour) in enumerate([*events, events[-1]], 807):
        report(clinic, event, hour, made), settle(box, 60)
    assert (told(clinic, theirs), to_check(clinic), len(master.received)) == ([kind], [], 1)
    assert clinic.time_of(theirs) == (None if kind == "cancelled" else at(2, 10))


def test_a_refused_booking_that_staff_type_in_is_one_visit_with_the_masters_ids(
    box, clinic, master
):
    clinic.add_type("Knee", code="MRKNEE"), clinic.open_hours(2, 9, 12), send(clinic, order())
    master.answers = ["AE"]
    clinic.book(1, 2, 10), settle(box, 60), report(clinic, "S12", 10, 802), settle(box, 60)
    assert (told(clinic, 1), to_check(clinic), clinic.time_of(1)) == (["booked"], [], at(2, 10))
    clinic.cancel(1), settle(box)
    assert (len(clinic.items("/referrals")), "|F1|" in master.received[-1].text) == (1, True)


def test_the_rest_of_a_chain_follows_a_move_that_staff_type_in(box, clinic, master, chain):
    master.answers = ["AE"]
    settle(box), settle(box, 60), master.take(master.received[0].text)
    send(clinic, echo(master.received[0].text, made="205303030801")), settle(box)
    assert [clinic.time_of(each) for each in chain] == [at(2, 9), at(9, 9), at(16, 9)]
    assert [told(clinic, each)[1:] for each in chain] == [["moved"]] * 3


def test_a_move_that_staff_have_confirmed_may_come_back_under_a_new_id(
    box, clinic, master, theirs, console
):
    master.answers = ["AE"]
    ok(move(clinic, theirs, 2, 10)), settle(box), submit(console, "/write-backs/1/confirm")
    report(clinic, "S15", 9, 806)
    send(clinic, siu("S12", 9, timed(1000, 1030, day=5), ids="P2|F2", made="205303030806"))
    assert (visits(clinic), to_check(clinic)) == ([("booked", at(2, 10), at(2, 10.5))], [])


@pytest.mark.parametrize("confirmed", [False, True])
def test_staff_may_type_in_another_time_than_the_refused_one(
    box, clinic, master, theirs, console, confirmed
):
    master.answers = ["AE"]
    ok(move(clinic, theirs, 2, 10)), settle(box)
    if confirmed:
        submit(console, "/write-backs/1/confirm"), settle(box)
    report(clinic, "S13", 11, 806), settle(box)
    assert (clinic.time_of(theirs), told(clinic, theirs)) == (at(2, 11), ["moved"])
    assert to_check(clinic) == ["moved"] * confirmed  # They were told of the first time.


@pytest.mark.parametrize(("event", "left"), [("S13", at(2, 9)), ("S15", None)])
def test_the_master_may_go_back_to_the_old_time_after_repeating_our_move(
    box, clinic, theirs, event, left
):
    ok(move(clinic, theirs, 2, 10)), settle(box), report(clinic, "S13", 10, 806)
    report(clinic, event, 9, 807)
    assert (clinic.time_of(theirs), to_check(clinic)) == (left, ["moved"] * bool(left))


@pytest.mark.parametrize("typed_in", [False, True])
def test_an_orders_new_exam_that_the_master_refuses_is_not_forgotten(
    box, clinic, master, console, typed_in
):
    clinic.add_type("Knee", code="MRKNEE"), clinic.open_hours(2, 9, 12)
    clinic.add_type("Hip", code="MRHIP", instructions="Wear no metal.")
    send(clinic, order()), report(clinic, "S12", 9, 800)
    master.answers = ["AE"]
    send(clinic, order("XO", code="MRHIP")), settle(box)
    if typed_in:
        send(clinic, [each.replace("^Knee", "MRHIP") for each in siu("S14", 9, timed(900, 930, 5))])
    else:
        report(clinic, "S14", 9, 801), submit(console, "/write-backs/1/dismiss")
    settle(box)
    assert (told(clinic, 1), to_check(clinic)) == (["changed"] * typed_in, [])
    assert clinic.conflicts() == ({} if typed_in else {1: ["not_as_ordered"]})
