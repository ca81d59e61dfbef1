"""The run's key. A Dask scheduler or worker runs any code that it is sent, so each port needs the key."""

import datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

_NAME = "clik-hpc"


def new_key() -> str:
    """A private key and its own certificate, as PEM.

    Dask's temporary one is valid only from this second on, so a node whose clock is behind would refuse it.
    """
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, _NAME)])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=datetime.datetime(2000, 1, 1),
        not_valid_after=datetime.datetime(9999, 1, 1),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (certificate.public_bytes(pem) + private).decode()


def is_key(content: bytes) -> bool:
    """Whether `new_key` made it."""
    try:
        return x509.load_pem_x509_certificate(content).subject.rfc4514_string() == f"CN={_NAME}"
    except ValueError:
        return False


def security(key: str) -> Security:
    """Both ends of every connection must hold `key`."""
    certificate = key[: key.index("-----BEGIN PRIVATE KEY")]
    options = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        options |= {f"tls_{role}_cert": certificate, f"tls_{role}_key": key}
    return Security(require_encryption=True, **options)
