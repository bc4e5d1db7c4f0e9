import ssl
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from cryptography import x509

from micpick_server.api import tls
from micpick_server.api.tls import OwnCertificate
from programs import handshake, micpick


def test_the_authority_is_offered_and_vouches_for_the_name_in_the_qr_code(launch, scene_file):
    server = launch("--tls-self-signed", config={"public_url": "https://Room.test:8443"}, tls=False)
    trusted = server.folder / "data/tls-cert.pem"
    offered = server.http.get("/authority.crt")
    assert offered.headers["content-type"] == "application/x-x509-ca-cert"
    assert ssl.DER_cert_to_PEM_cert(offered.content) == trusted.read_text()
    with httpx.Client(verify=ssl.create_default_context(cadata=offered.content)) as phone:
        phone.get(f"{server.url}/readyz", extensions={"sni_hostname": "room.test"})
    stream = ("stream", scene_file, "--url", server.url, "--fast")
    assert "certificate" in micpick(*stream, ok=False).stderr
    micpick(*stream, "--ca-file", trusted)
    assert len(server.utterances("default")) == 3
    secrets = [server.folder / f"data/tls-{name}.pem" for name in ("authority", "server")]
    assert [path.stat().st_mode & 0o077 for path in secrets] == [0, 0]


def test_a_certificate_of_ones_own_is_used_and_a_bad_one_is_named(launch, tmp_path):
    OwnCertificate(tmp_path, [])
    both, trusted = tmp_path / "tls-server.pem", tmp_path / "tls-cert.pem"
    trust = ssl.create_default_context(cafile=trusted)
    server = launch("--tls-cert", both, "--tls-key", both, tls=trust)
    assert server.http.get("/authority.crt").status_code == 404
    bad = micpick(
        "serve", "--data-dir", tmp_path, "--tls-cert", both, "--tls-key", trusted, ok=False
    )
    assert "as a PEM certificate" in bad.stderr


@pytest.mark.parametrize("name", ["bank.example", "8.8.8.8"])
def test_its_key_cannot_vouch_for_another_site(name, tmp_path, monkeypatch):
    OwnCertificate(tmp_path, ["room.test"])
    monkeypatch.setattr(tls, "_within", lambda *_: True)
    with pytest.raises(ssl.SSLCertVerificationError, match="permitted subtree"):
        handshake(OwnCertificate(tmp_path, [name]).context, tmp_path / "tls-cert.pem", name)


def test_a_new_container_needs_no_new_trust(tmp_path, monkeypatch):
    def started(host, address, *names):
        monkeypatch.setattr(tls.socket, "gethostname", lambda: host)
        return OwnCertificate(tmp_path, names, ["room.test"], [address]).context

    first = started("3f2a9c", "100.64.0.2")
    (kept := tmp_path / "kept.pem").write_bytes((tmp_path / "tls-cert.pem").read_bytes())
    assert all(handshake(first, kept, name) for name in ("3f2a9c.local", "100.64.0.2"))
    second = started("77b1e0", "100.64.0.3", "east.room.test")
    assert all(handshake(second, kept, name) for name in ("room.test", "east.room.test"))
    assert handshake(started("77b1e0", "", "77b1e0"), tmp_path / "tls-cert.pem", "77b1e0")


def test_renewal_and_a_new_address_need_no_new_trust(tmp_path, monkeypatch):
    with monkeypatch.context() as past:
        past.setattr(tls, "_now", lambda: datetime.now(UTC) - timedelta(days=500))
        running = OwnCertificate(tmp_path, ["192.168.1.5"])
    (kept := tmp_path / "kept.pem").write_bytes((tmp_path / "tls-cert.pem").read_bytes())
    with pytest.raises(ssl.SSLCertVerificationError, match="expired"):
        handshake(running.context, kept, "192.168.1.5")
    running.renew()
    served = x509.load_der_x509_certificate(handshake(running.context, kept, "192.168.1.5"))
    assert served.not_valid_after_utc - served.not_valid_before_utc <= timedelta(days=825)
    assert handshake(OwnCertificate(tmp_path, ["10.0.0.7"]).context, kept, "10.0.0.7")
    moved = OwnCertificate(tmp_path, ["büro.test"])
    assert handshake(moved.context, tmp_path / "tls-cert.pem", "büro.test")
