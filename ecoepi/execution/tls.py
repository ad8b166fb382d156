"""The temporary keys of a Dask cluster."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

# Dask's own temporary certificate holds from this moment, so a node whose clock lags refuses it.
MARGIN = timedelta(days=365)


def temporary_security() -> Security:
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "ecoepi")])
    pem = serialization.Encoding.PEM
    draft = x509.CertificateBuilder().issuer_name(name).subject_name(name)
    draft = draft.public_key(key.public_key()).serial_number(x509.random_serial_number())
    draft = draft.not_valid_before(now - MARGIN).not_valid_after(now + MARGIN)
    certificate = draft.sign(key, hashes.SHA256()).public_bytes(pem).decode()
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    roles = ("client", "scheduler", "worker")
    keys = {f"tls_{role}_key": private.decode() for role in roles}
    keys |= {f"tls_{role}_cert": certificate for role in roles}
    return Security(require_encryption=True, tls_ca_file=certificate, **keys)
