from contextlib import closing

import pytest
import trustme
from kombu.exceptions import OperationalError

from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from slotcall.workers.broker import celery_app
from tests.support.servers import Redis


@pytest.mark.usefixtures("redis")
@pytest.mark.parametrize(
    ("trusted", "name", "refusal"),
    [
        (False, "127.0.0.1", "verify failed"),
        (True, "other.test", "mismatch"),
        (True, "127.0.0.1", ""),
    ],
)
def test_a_brokers_certificate_is_checked(tmp_path, monkeypatch, trusted, name, refusal):
    authority, own, roots = trustme.CA(), tmp_path / "own.pem", tmp_path / "roots.pem"
    authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(own)
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(roots)
    monkeypatch.setenv("SSL_CERT_FILE", str(roots))
    with (
        Redis(own) as redis,
        closing(Service(Settings(data_dir=tmp_path, broker_url=redis.url))) as service,
        celery_app(service).connection_for_write() as connection,
    ):
        if refusal:
            with pytest.raises(OperationalError, match=refusal):
                connection.ensure_connection(max_retries=0)
        else:
            assert connection.ensure_connection(max_retries=0).connected
