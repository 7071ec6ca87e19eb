import certifi
import trustme

from slotcall.common import tls


def test_a_private_authority_is_trusted_beside_the_public_ones(monkeypatch, tmp_path):
    trustme.CA(organization_name="Our hospital").cert_pem.write_to_path(tmp_path / "ours.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ours.pem"))
    trusted = tls.context().get_ca_certs()
    assert "Our hospital" in str(trusted)
    assert len(trusted) > certifi.contents().count("BEGIN CERTIFICATE") > 50
