import json
import logging
from datetime import timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import text

from slotcall.common import logs
from tests.support.servers import free_port


def trouble(visitor):
    reply = visitor.get("/readyz")
    found = {name for name, state in reply.json()["checks"].items() if state != "ok"}
    assert reply.status_code == (503 if found else 200)
    return found


def test_readiness_names_each_part_that_is_not_working(service, visitor, box, redis):
    box.now += timedelta(minutes=1)
    assert trouble(visitor) == {"sweep"}
    box.advance_to(box.now)
    service.settings = service.settings.model_copy(update={"broker_url": redis.url})
    assert trouble(visitor) == set()
    nobody = f"redis://127.0.0.1:{free_port()}"
    service.settings = service.settings.model_copy(update={"broker_url": nobody})
    box.now += timedelta(minutes=1)
    with service.writing() as tx:
        tx.db.execute(text("UPDATE alembic_version SET version_num = '0001'"))
    assert trouble(visitor) == {"broker", "migrations", "sweep"}


def test_metrics_need_a_key_and_hold_nothing_that_was_typed(clinic, visitor):
    link = clinic.link(clinic.booked_patient("Ada", 1, 9))
    for path in (link, "/Lovelace", "/api/v1/patients/Lovelace"):
        clinic.client.get(path)
    assert visitor.get("/metrics").status_code == 401
    shown = clinic.client.get("/metrics").text
    samples = [each for kind in text_string_to_metric_families(shown) for each in kind.samples]
    assert ("slotcall_messages", {"status": "pending"}, 1) in [each[:3] for each in samples]
    routes = {each.labels.get("route") for each in samples}
    assert {"/p/{token}", "/api/v1/patients/{patient_id}", "other"} <= routes
    assert not [each for each in (link.rpartition("/")[2], "Lovelace") if each in shown]


@pytest.mark.parametrize(("given", "kept"), [("from-the-proxy", True), ("Ada Lovelace", False)])
def test_a_reply_has_its_request_id(visitor, given, kept):
    own = visitor.get("/healthz", headers={"X-Request-ID": given}).headers["X-Request-ID"]
    assert (own == given, len(own) >= 8) == (kept, True)


def test_a_crash_is_logged_without_the_data_that_it_failed_on(caplog):
    name = "Lovelace"
    try:
        int(name)
    except ValueError:
        logging.getLogger("slotcall").exception("It failed")
    line = logs.AsJson().format(caplog.records[0])
    assert (json.loads(line)["error"], name in line) == ("ValueError", False)
    assert "test_watching.py" in json.loads(line)["stack"][0]
