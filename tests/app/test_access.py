"""Every route against every kind of caller."""

import re

import pytest

from slotcall.core.accounts.roles import Role
from slotcall.testing.wires import client_for
from tests.support.pages import csrf_token
from tests.support.routes import API, CONSOLE, STAFF_API

ADMIN_ONLY = re.compile(
    r"\w+ (/api/v1)?/(audit|staff|keys|simulations|webhooks|retention|patients/1/(export|erase))"
    r"|\w+ /interfaces"
    r"|(POST|PATCH|DELETE) (/api/v1)?/(departments|visit-types|resources$)"
    r"|(POST|PATCH|DELETE) (/api/v1)?/resources/1(/remove|/retire|/restore)?$"
    r"|GET /departments/(new|1/(edit|\w+-rules|priorities|visit-types/new))$"
    r"|GET /(resources/1(/retire)?|visit-types/1/edit)$"
)
FORM_PAGE = re.compile(
    r"GET /(?!api).*/(new|edit|refer|book|move|cancel|slots|free|answer|availability|combine"
    r"|death|merge|retire|remove)$"
)
THEATRE = re.compile(r"\w+ (/api/v1)?/(theatre|surge|case-history|recommendations)")
ANYONE_SIGNED_IN = ("POST /account", "POST /sign-out", "POST /api/v1/fhir/Appointment/$find")


def may(role, method, path):
    route = f"{method} {path}"
    if ADMIN_ONLY.match(route):
        return role == "admin"
    changes = FORM_PAGE.match(route) or (method != "GET" and route not in ANYONE_SIGNED_IN)
    at_the_desk = role == "theatre" and THEATRE.match(route)
    return not changes or at_the_desk or role in ("admin", "scheduler")


def test_the_api_refuses_strangers(visitor):
    assert {visitor.request(*route).status_code for route in API} == {401}


def test_a_patients_link_opens_only_their_own_routes(clinic, service):
    token = clinic.link(clinic.refer("Ada")).rpartition("/")[2]
    patient = client_for(service, token)
    assert [route for route in API if patient.request(*route).status_code == 401] == STAFF_API


def test_a_staff_key_is_no_patients_link(api_as):
    assert api_as("admin").get("/api/v1/me").status_code == 401


def test_the_console_sends_strangers_to_sign_in(visitor):
    assert {visitor.request(*route).url.path for route in CONSOLE} == {"/sign-in"}


def test_every_form_needs_its_csrf_token(console_as, visitor):
    admin = console_as("admin")
    assert {admin.post(path).status_code for method, path in CONSOLE if method == "POST"} == {403}
    assert visitor.post("/sign-in").status_code == 403


@pytest.mark.parametrize("role", Role)
def test_a_key_does_what_its_role_allows(api_as, role):
    client = api_as(role)
    allowed = [route for route in STAFF_API if client.request(*route).status_code != 403]
    assert allowed == [route for route in STAFF_API if may(role, *route)]


@pytest.mark.parametrize("role", Role)
def test_staff_do_what_their_role_allows(console_as, role):
    client = console_as(role)
    form = {"csrf_token": csrf_token(client.get("/"))}
    tried = [route for route in CONSOLE if route[1] != "/sign-out"]
    allowed = [route for route in tried if client.request(*route, data=form).status_code != 403]
    assert allowed == [route for route in tried if may(role, *route)]
