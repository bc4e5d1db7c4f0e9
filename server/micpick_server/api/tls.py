"""The service's own certificate, from a small authority that phones can be told to trust.

Safari does not extend a page's exception to its WebSockets, so a bare certificate is not enough.
"""

import ipaddress
import logging
import socket
import ssl
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from micpick_server.errors import InputError

log = logging.getLogger(__name__)

TRUSTED_FILE, SERVER_FILE = "tls-cert.pem", "tls-server.pem"
_AUTHORITY_FILE, _BARE_KEY_FILE = "tls-authority.pem", "tls-key.pem"
# A new authority must be installed on every phone again, so it lasts long. The service's own
# certificate renews itself, and Apple's systems refuse one of over 825 days.
_AUTHORITY_VALID, _SERVER_VALID = timedelta(days=3650), timedelta(days=397)
_RENEW_BEFORE = timedelta(days=30)  # leaves time to notice a renewal that fails
# So that phones need not install it again when the machine gets another address.
_LOCAL_NETWORKS = ("127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16")
_PEM = serialization.Encoding.PEM

_Key = ec.EllipticCurvePrivateKey


class OwnCertificate:
    """A data folder may hold a bare certificate that clients already trust. It stays in use while
    it is valid and has all of `names`, except for those of `more_names` that it lacks.

    Both are worth a new authority. The machine's own names and `found` addresses are not, since a
    container gets others whenever it is made: they are served if the authority covers them.
    """

    def __init__(
        self,
        folder: Path,
        names: Iterable[str],
        more_names: Iterable[str] = (),
        found: Iterable[str] = (),
    ) -> None:
        self._folder, self._needed = folder, _subjects(["localhost", "127.0.0.1", *names])
        self._stated = [*self._needed, *_subjects(more_names)]
        host = socket.gethostname()
        own = _subjects([host, f"{host.partition('.')[0]}.local", *found])
        self._wanted = list(dict.fromkeys([*self._stated, *own]))
        self.context, self._issued = (ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER) for _ in range(2))
        self.context.sni_callback = self._choose
        self.renew()
        if left_out := [str(name.value) for name in self._wanted if name not in self._subjects]:
            log.info(
                "the certificate is not for %s; a name that clients use belongs in allowed_hosts",
                " or ".join(left_out),
            )

    def authority_for(self, host: str) -> bytes | None:
        """Its certificate as DER, if trusting it helps those who reach the service by that name."""
        if self._bare and (_is_address(host) or _covers(self._bare, _subjects([host]))):
            return None
        return self._authority.public_bytes(serialization.Encoding.DER)

    def renew(self) -> None:
        """Make whatever is missing, lacks a name or is about to expire."""
        trusted, server = self._folder / TRUSTED_FILE, self._folder / SERVER_FILE
        before = _certificates(trusted)
        self._bare = next((c for c in before[:1] if self._is_usable_bare(c)), None)
        self._authority, key = self._kept_authority() or self._new_authority()
        permitted = _permitted(self._authority)
        self._subjects = [name for name in self._wanted if _within(name, permitted)]
        if not any(
            _lasts(cert)
            and _covers(cert, self._subjects)
            and cert.issuer == self._authority.subject
            for cert in _certificates(server)[:1]
        ):
            self._issue(key)
        if before != (wanted := [*filter(None, [self._bare]), self._authority]):
            _write(trusted, b"".join(cert.public_bytes(_PEM) for cert in wanted), 0o644)
            if before and before[0] not in wanted:
                log.warning(
                    "%s is new: give it to clients, and install it on phones again", trusted
                )
        self._issued.load_cert_chain(server)
        self.context.load_cert_chain(
            *((trusted, self._folder / _BARE_KEY_FILE) if self._bare else (server,))
        )

    def _choose(
        self, connection: ssl.SSLObject | ssl.SSLSocket, name: str | None, _: object
    ) -> None:
        if self._bare and name and self.authority_for(name):
            connection.context = self._issued

    def _is_usable_bare(self, cert: x509.Certificate) -> bool:
        has_key = (self._folder / _BARE_KEY_FILE).exists()
        return has_key and _lasts(cert) and _covers(cert, self._needed)

    def _kept_authority(self) -> tuple[x509.Certificate, _Key] | None:
        for cert in _certificates(path := self._folder / _AUTHORITY_FILE)[:1]:
            if _lasts(cert) and all(_within(name, _permitted(cert)) for name in self._stated):
                key = serialization.load_pem_private_key(path.read_bytes(), None)
                assert isinstance(key, _Key)
                return cert, key
        return None

    def _new_authority(self) -> tuple[x509.Certificate, _Key]:
        """It can vouch for this service's names and for local addresses, and for no other site."""
        permitted: list[x509.GeneralName]
        permitted = [x509.IPAddress(ipaddress.ip_network(net)) for net in _LOCAL_NETWORKS]
        for name in self._wanted:
            if not _within(name, permitted):
                address = isinstance(name, x509.IPAddress)
                permitted.append(
                    x509.IPAddress(ipaddress.ip_network(name.value)) if address else name
                )
        key = ec.generate_private_key(ec.SECP256R1())
        owner = _name(
            f"micpick on {socket.gethostname()[:32]} {x509.random_serial_number() % 16**6:06x}"
        )
        may_only_sign = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        cert = (
            _builder(owner, owner, key, _AUTHORITY_VALID)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(may_only_sign, critical=True)
            .add_extension(x509.NameConstraints(permitted, None), critical=True)
            .sign(key, hashes.SHA256())
        )
        _write(self._folder / _AUTHORITY_FILE, _with_key(cert, key), 0o600)
        return cert, key

    def _issue(self, signer: _Key) -> None:
        key = ec.generate_private_key(ec.SECP256R1())
        signed_by = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
        cert = (
            _builder(self._authority.subject, _name("micpick service"), key, _SERVER_VALID)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.SubjectAlternativeName(self._subjects), critical=False)
            .add_extension(signed_by, critical=False)
            .sign(signer, hashes.SHA256())
        )
        _write(self._folder / SERVER_FILE, _with_key(cert, key), 0o600)


def _now() -> datetime:
    return datetime.now(UTC)


def _builder(
    issuer: x509.Name, owner: x509.Name, key: _Key, valid: timedelta
) -> x509.CertificateBuilder:
    start = _now() - timedelta(days=1)  # a phone's clock may be behind
    return (
        x509.CertificateBuilder(issuer, owner, key.public_key(), x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + valid)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
    )


def _name(common: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common)])


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _subjects(names: Iterable[str]) -> list[x509.GeneralName]:
    return [
        x509.IPAddress(ipaddress.ip_address(name))
        if _is_address(name)
        else x509.DNSName(name.lower().encode("idna").decode())
        for name in dict.fromkeys(names)
        if name and name != "*"
    ]


def _permitted(authority: x509.Certificate) -> list[x509.GeneralName]:
    limits = authority.extensions.get_extension_for_class(x509.NameConstraints).value
    return limits.permitted_subtrees or []


def _within(name: x509.GeneralName, permitted: list[x509.GeneralName]) -> bool:
    if isinstance(name, x509.IPAddress):
        return any(name.value in p.value for p in permitted if isinstance(p, x509.IPAddress))  # type: ignore[operator]
    domains = (p.value for p in permitted if isinstance(p, x509.DNSName))
    return any(f".{name.value}".endswith(f".{domain}") for domain in domains)


def _covers(cert: x509.Certificate, names: list[x509.GeneralName]) -> bool:
    covered = {
        str(name.value).lower()
        for extension in cert.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for name in extension.value
    }
    return all(str(name.value) in covered for name in names)


def _lasts(cert: x509.Certificate) -> bool:
    return cert.not_valid_after_utc > _now() + _RENEW_BEFORE


def _certificates(path: Path) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(path.read_bytes()) if path.exists() else []
    except ValueError:
        raise InputError(f"{path} is damaged; delete it, and a new one is made") from None


def _with_key(cert: x509.Certificate, key: _Key) -> bytes:
    form, plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return cert.public_bytes(_PEM) + key.private_bytes(_PEM, form, plain)


def _write(path: Path, data: bytes, mode: int) -> None:
    (draft := path.with_suffix(".part")).unlink(missing_ok=True)
    draft.touch(mode)
    draft.write_bytes(data)
    draft.replace(path)
