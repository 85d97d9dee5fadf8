"""Who may join a cluster: those who hold the user's TLS files, or the key made for this run."""

import os
import shutil
import socket
import ssl
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

from reproc import storage
from reproc.errors import InputError
from reproc.execution.settings import Tls

_PREFIX = ".reproc-credentials-"


def security_of(tls: Tls | None) -> Security | None:
    """None leaves the matter to dask's configuration."""
    if tls is None:
        return None
    for key, path in tls.model_dump(exclude_none=True).items():
        if not os.access(path, os.R_OK):
            raise InputError(f"{path}: cannot read this file. Correct `tls.{key}`.")
    security = _for_every_role(tls.ca_file, tls.cert, tls.key or tls.cert)
    try:
        security.get_connection_args("client")
    except ssl.SSLError as error:
        raise InputError(
            f"{tls.ca_file}, {tls.cert}: not a usable authority, certificate and key ({error}). "
            "`tls` takes PEM files, and the key must belong to the certificate."
        ) from None
    return security


def credentials_in_memory() -> Security:
    """For workers that this process starts itself, which get them through a pipe."""
    certificate, key = _new_certificate()
    return _for_every_role(certificate, certificate, key)


@contextmanager
def credentials_on_disk(places: Sequence[str]) -> Iterator[Security]:
    """For workers on other nodes, in the first of `places` that can keep a file private."""
    folder = _private_folder(places)
    try:
        certificate, key = f"{folder}/certificate.pem", f"{folder}/key.pem"
        for path, text in zip((certificate, key), _new_certificate(), strict=True):
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text)
        yield _for_every_role(certificate, certificate, key)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _for_every_role(authority: str, certificate: str, key: str) -> Security:
    parts = {
        f"tls_{role}_{part}": value
        for role in ("client", "scheduler", "worker")
        for part, value in (("cert", certificate), ("key", key))
    }
    return Security(require_encryption=True, tls_ca_file=authority, **parts)


def _new_certificate() -> tuple[str, str]:
    """A certificate that is its own authority, and its key.

    Dask's own is valid only from this second on, so a node whose clock is behind would refuse it.
    """
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "reproc")])
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=2))
        .not_valid_after(now + timedelta(days=3650))
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem).decode(), secret.decode()


def _private_folder(places: Sequence[str]) -> str:
    own = f"{_PREFIX}{storage.safe_name(socket.gethostname())}-"
    for place in places:
        with suppress(OSError):
            os.makedirs(place, exist_ok=True)
            _remove_leftovers(place, own)
            folder = tempfile.mkdtemp(prefix=f"{own}{os.getpid()}.", dir=place)
            if not os.stat(folder).st_mode & 0o077:  # some mounts ignore permissions
                return folder
            os.rmdir(folder)
    raise InputError(
        f"Cannot keep the run's credentials private in {' or '.join(places)}. Name a folder "
        "that the nodes share as `shared_temp_directory` in the cluster's `options`."
    )


def _remove_leftovers(place: str, own: str) -> None:
    """Those of runs that were killed on this machine. They open nothing any more."""
    for folder in Path(place).glob(f"{own}*"):
        process = folder.name.removeprefix(own).partition(".")[0]
        if process.isdecimal() and not psutil.pid_exists(int(process)):
            shutil.rmtree(folder, ignore_errors=True)
