import re
import subprocess
import sys

import pytest

from tests.support.clinic import Clinic, refusal
from tests.support.everything import contents, use_everything
from tests.support.pages import csrf_token, sign_in, submit
from tests.support.routes import CONSOLE

pytestmark = pytest.mark.slow

AS_JSON = {"Content-Type": "application/json"}


def test_a_body_past_the_size_or_depth_is_refused(clinic):
    def post(content):
        return clinic.client.post("/api/v1/patients", content=content, headers=AS_JSON)

    assert post(b" " * 5_100_000).status_code == 413
    assert post(b" " * 100_000 for _ in range(60)).status_code == 413
    deep = post(b"[" * 100_000)
    assert (refusal(deep)[0], "32 deep" in deep.text) == (400, True)
    assert post(b'{"mrn": "1", "name": "\\"' + b"[" * 100 + b'"}').status_code == 201


@pytest.fixture(scope="module")
def names():
    """Of every field in the console. The first test that needs them reads the pages."""
    return set()


@pytest.mark.parametrize("odd", ["", "\0", "-1", "9" * 30, "9999-12-31", "nan"])
def test_no_form_crashes_on_odd_values(everything, console_as, names, odd):
    console = console_as("admin")
    token = csrf_token(console.get("/"))
    if not names:
        pages = (console.get(path).text for method, path in CONSOLE if method == "GET")
        names |= {name for page in pages for name in re.findall(r'name="([^"]+)"', page)}
    form = dict.fromkeys(names, odd) | {"csrf_token": token}
    for method, path in CONSOLE:
        if method == "POST" and path != "/sign-out":
            assert console.post(path, params={"department": 1}, data=form).status_code < 500


def test_cookies_are_strict_and_secure_behind_https(service, visitor, console_as):
    console_as("admin")
    service.settings = service.settings.model_copy(update={"public_url": "https://example.org"})
    visitor.base_url = "https://example.org"
    signed_in = sign_in(visitor, "admin")
    cookie = signed_in.history[0].headers["set-cookie"].lower()
    assert all(each in cookie for each in ("httponly", "secure", "samesite=strict"))
    assert "max-age" in signed_in.headers["Strict-Transport-Security"]


@pytest.mark.parametrize("installation", ["postgresql-celery"], indirect=True)
def test_schemathesis_finds_no_server_error(installation, tmp_path):
    clinic = Clinic(installation.client)
    use_everything(clinic)
    # With no worker, no webhook is ever sent to an address that was made up.
    installation.kill("worker")
    token = clinic.link(1).rpartition("/")[2]
    callers = {
        "--exclude-path-regex": installation.client.headers["Authorization"],
        "--include-path-regex": f"Bearer {token}",
    }
    for which, bearer in callers.items():
        command = [
            sys.executable,
            "-m",
            "schemathesis.cli",
            "run",
            f"{installation.url}/openapi.json",
        ]
        command += [which, r"/me(/|$)", "--header", f"Authorization: {bearer}"]
        command += ["--checks", "not_a_server_error", "--phases", "fuzzing", "--seed", "1"]
        command += ["--max-examples", "10", "--generation-database", "none"]
        command += ["--suppress-health-check", "all", "--warnings", "off"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr


@pytest.mark.parametrize(
    ("path", "field"), [("/clinics/days/1/visits", "patient"), ("/patients/new", "name")]
)
def test_a_nul_in_a_form_is_refused_at_its_field_and_the_rest_is_kept(
    service, everything, console_as, path, field
):
    console = console_as("admin")
    before = contents(service, but=["audit_entries"])
    reply = submit(console, path, **{field: "Zelda\0 Quillfeather"})
    assert reply.status_code == 422
    assert re.search(f'href="#{field}">[^<]*hidden control character', reply.text)
    assert re.search('(value="|<textarea[^>]*>\\s*)Zelda Quillfeather', reply.text)
    assert contents(service, but=["audit_entries"]) == before
