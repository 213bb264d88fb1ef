"""Password hashes, written as scrypt:N:r:p:SALT:KEY."""

import hashlib
import hmac
import secrets
import unicodedata

_COST = (32768, 8, 3)  # 32 MB for each guess
# Checked in place of an unknown user's, so that the time taken does not tell which names exist.
DUMMY_HASH = "scrypt:{}:{}:{}:{}:{}".format(*_COST, "0" * 32, "0" * 64)


def hash_password(password: str, cost: tuple[int, int, int] = _COST) -> str:
    salt = secrets.token_bytes(16)
    return ":".join(["scrypt", *map(str, cost), salt.hex(), _key(password, salt, *cost)])


def matches(password: str, password_hash: str) -> bool:
    _, n, r, p, salt, key = password_hash.split(":")
    return hmac.compare_digest(_key(password, bytes.fromhex(salt), int(n), int(r), int(p)), key)


def _key(password: str, salt: bytes, n: int, r: int, p: int) -> str:
    # Keyboards differ in whether an accented letter is one character or two.
    secret = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return hashlib.scrypt(secret, salt=salt, n=n, r=r, p=p, maxmem=256 * n * r, dklen=32).hex()
