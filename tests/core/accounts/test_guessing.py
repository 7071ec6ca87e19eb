from datetime import timedelta

import pytest

from slotcall.core.accounts import throttle
from slotcall.testing.wires import client_for
from tests.support.clinic import ok, refusal
from tests.support.pages import sign_in, submit, words


def test_a_username_is_locked_for_a_while_wherever_the_guesses_come_from(
    visitor, console_as, box, service
):
    console_as("admin")
    for number in range(throttle.PASSWORDS.most):
        guesser = client_for(service, address=f"192.0.2.{number}")
        assert sign_in(guesser, "admin", "a guess").status_code == 422
    locked = sign_in(visitor, "admin")
    assert (locked.status_code, "Try again in 15 minutes" in words(locked)) == (429, True)
    box.now += timedelta(minutes=15)
    assert sign_in(visitor, "admin").url.path == "/"


def test_an_address_cannot_try_one_password_on_many_names(visitor, console_as, monkeypatch):
    monkeypatch.setattr(throttle, "SIGN_INS", throttle.SIGN_INS._replace(most=3))
    for role in ("admin", "scheduler", "theatre", "read-only"):  # Right ones do not count.
        console_as(role)
    tries = [sign_in(visitor, f"name {number}").status_code for number in range(4)]
    assert tries == [422, 422, 422, 429]


@pytest.mark.parametrize("hosts", [("192.0.2.1", "192.0.2.1"), ("2001:db8::1", "2001:db8::2")])
def test_guessing_links_shuts_out_that_address_alone(visitor, clinic, box, hosts, service):
    link = clinic.link(clinic.refer("Ada"))
    guesser, same_house = (client_for(service, address=host) for host in hosts)
    assert {guesser.get(f"/p/{n}").status_code for n in range(throttle.LINKS.most)} == {404}
    refused = guesser.get("/api/v1/me", headers={"Authorization": "Bearer guess"})
    assert (refusal(refused), refused.headers["Retry-After"]) == ((429, "too_many_tries"), "60")
    assert (same_house.get(link).status_code, visitor.get(link).status_code) == (429, 200)
    box.now += timedelta(minutes=1)
    assert same_house.get(link).status_code == 200


def test_revoked_links_stop_and_new_ones_work(visitor, clinic):
    ada, ben = clinic.refer("Ada"), clinic.refer("Ben")
    old, other = clinic.link(ada), clinic.link(ben)
    ok(clinic.delete(f"/referrals/{ada}/links"))
    opened = [visitor.get(each).status_code for each in (old, other, clinic.link(ada))]
    assert opened == [410, 200, 200]


@pytest.fixture
def guarded_link(clinic):
    ok(clinic.patch(f"/departments/{clinic.department}", asks_birth_date=True))
    return clinic.link(clinic.refer(clinic.add_patient("Ada", born_on="1954-03-27")))


def give(client, link, day, month=3, year=1954):
    return submit(client, f"{link}/birth-date", link, day=day, month=month, year=year)


def test_a_department_can_ask_for_the_date_of_birth_first(visitor, clinic, guarded_link, service):
    for path in ("", "/cancel", "/contact"):
        asked = words(visitor.get(guarded_link + path))
        assert ("date of birth" in asked, "Ada" in asked, "Imaging" in asked) == (1, 0, 0)
    assert "not the date of birth" in words(give(visitor, guarded_link, 26))
    assert "year in full" in words(give(visitor, guarded_link, 27, year=54))
    assert "Ada" in words(give(visitor, guarded_link, 27))
    stranger = client_for(service)
    stranger.cookies["slotcall_proof"] = "made up"
    assert "Ada" not in words(stranger.get(guarded_link))
    assert "Ben" in words(visitor.get(clinic.link(clinic.refer("Ben"))))


def test_the_date_of_birth_cannot_be_guessed_through_the_api_either(visitor, guarded_link):
    def me(**headers):
        bearer = {"Authorization": f"Bearer {guarded_link.rpartition('/')[2]}"}
        return visitor.get("/api/v1/me", headers=bearer | headers)

    assert refusal(me()) == (401, "birth_date_needed")
    assert ok(me(**{"Date-Of-Birth": "1954-03-27"}))["name"] == "Ada"
    guesses = [me(**{"Date-Of-Birth": f"1954-03-{day}"}).status_code for day in range(22, 28)]
    assert guesses == [422] * 5 + [429]
    assert give(visitor, guarded_link, 27).status_code == 429
