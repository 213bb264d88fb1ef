"""Who is asking: passwords, sign-ins, and a brake on guessing. All of it is forgotten at a restart."""

import hmac
import secrets
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from math import ceil, inf
from typing import Any

from spcmon.config.schema import User
from spcmon.errors import SpcmonError
from spcmon.web import passwords

GUEST = User(name="guest", password_hash=passwords.DUMMY_HASH, role="operator")

_IDLE_SECONDS = 12 * 3600
_FREE_GUESSES = 5
_LONGEST_WAIT_SECONDS = 300
_FORGIVEN_SECONDS = 3600
_FORGIVEN_TYPOS = 30  # in that time
_REMEMBERED = 10_000
_QUEUE = 8  # passwords waiting to be checked; more would take the threads that serve the pages


class RateLimited(SpcmonError):
    def __init__(self, seconds: float) -> None:
        self.seconds = ceil(seconds)
        super().__init__(f"Too many attempts to sign in. Try again in {self.seconds} s.")


class Gate:
    def __init__(
        self,
        users: Callable[[], Sequence[User]],
        *,
        guest: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._users, self._clock = users, clock
        self.guest_token = secrets.token_urlsafe(16) if guest else None
        self._signed_in: dict[Hashable, tuple[User, float]] = {}  # by cookie, with when it was last seen
        self._misses: dict[Hashable, tuple[int, float]] = {}  # how many, and when the last was
        self._forgiven: dict[Hashable, tuple[int, float]] = {}  # how many misses, and since when
        # Programs send their password with every request, and scrypt is slow on purpose.
        self._proven: dict[str, bytes] = {}
        self._pepper = secrets.token_bytes(32)
        self._lock, self._one_at_a_time = threading.Lock(), threading.Lock()
        self._queue = threading.Semaphore(_QUEUE)

    def verify(self, name: str, password: str, address: str) -> User | None:
        """Raises RateLimited after several wrong passwords for a name from an address, even for the right one."""
        user = self._named(name)
        stored, guesser = user.password_hash if user else passwords.DUMMY_HASH, (address, name[:200])
        proof = hmac.digest(self._pepper, password.encode(errors="replace"), "sha256")
        self._rate_limit(guesser)
        if hmac.compare_digest(self._proven.get(stored, b""), proof):
            self._forgive(guesser)
            return user
        if not self._queue.acquire(blocking=False):
            raise RateLimited(1)
        try:
            with self._one_at_a_time:
                misses = self._rate_limit(guesser)  # again, or guesses sent together would all get through
                if self._proven.get(stored) == proof or passwords.matches(password, stored):
                    self._proven[stored] = proof
                    self._forgive(guesser)
                    return user
                with self._lock:
                    _remember(self._misses, guesser, (misses + 1, self._clock()))
                return None
        finally:
            self._queue.release()

    def admits_guest(self, token: str) -> bool:
        expected = self.guest_token
        return expected is not None and hmac.compare_digest(token.encode(errors="replace"), expected.encode())

    def sign_in(self, user: User) -> str:
        """Returns the cookie's value."""
        cookie = secrets.token_urlsafe(32)
        with self._lock:
            _remember(self._signed_in, cookie, (user, self._clock()))
        return cookie

    def sign_out(self, cookie: str) -> None:
        with self._lock:
            self._signed_in.pop(cookie, None)

    def holder_of(self, cookie: str) -> User | None:
        """As the config has them now: a new role applies at once, and a new password signs them out."""
        with self._lock:
            if (found := self._signed_in.pop(cookie, None)) is None:
                return None
            then, seen = found
            user = GUEST if then is GUEST else self._named(then.name)
            if not user or user.password_hash != then.password_hash or self._clock() - seen > _IDLE_SECONDS:
                return None
            self._signed_in[cookie] = (user, self._clock())
            return user

    def _named(self, name: str) -> User | None:
        return next((user for user in self._users() if user.name == name), None)

    def _forgive(self, guesser: Hashable) -> None:
        """The right password shows that the misses before it were typos.

        Only so many, since behind a proxy a guesser shares an address with a program that signs in all day.
        """
        with self._lock:
            if guesser not in self._misses:
                return
            count, since = self._forgiven.get(guesser, (0, -inf))
            if self._clock() - since >= _FORGIVEN_SECONDS:
                count, since = 0, self._clock()
            if count < _FORGIVEN_TYPOS:
                _remember(self._forgiven, guesser, (count + self._misses.pop(guesser)[0], since))

    def _rate_limit(self, guesser: Hashable) -> int:
        """Returns the misses that still count."""
        misses, last = self._misses.get(guesser, (0, 0.0))
        since = self._clock() - last
        if misses >= _FREE_GUESSES:
            wait = min(5 * 2 ** min(misses - _FREE_GUESSES, 10), _LONGEST_WAIT_SECONDS)
            if since < wait:
                raise RateLimited(wait - since)
        return misses if since < _FORGIVEN_SECONDS else 0


def _remember(memory: dict[Hashable, Any], key: Hashable, value: Any) -> None:
    memory.pop(key, None)
    memory[key] = value
    if len(memory) > _REMEMBERED:
        del memory[next(iter(memory))]
