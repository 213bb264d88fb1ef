"""Trying a file. The browser keeps it, and sends it anew with each question, so nothing is kept here.

A request's body is a line of JSON and then the file. Names of columns thus stay out of the address,
which a proxy would log.
"""

import asyncio
import base64
from contextlib import suppress
from functools import cache
from hashlib import sha256
from zoneinfo import available_timezones

from fastapi import APIRouter, Request
from fastapi.responses import Response
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from spcmon.daemon.workers import Worker, WorkerDied
from spcmon.errors import InputError
from spcmon.files import Upload
from spcmon.text import printable
from spcmon.web import assets, guard
from spcmon.web.rendering import page
from spcmon.web.trial import fields, process
from spcmon.web.trial.work import Trial

LARGEST = 20_000_000  # bytes
AT_ONCE = 2
_LONGEST_CHOICES = 100_000  # bytes; enough for the names of a unit's tags
_QUEUE_SECONDS, _UPLOAD_SECONDS = 3, 120
_NOT_FOR_STRANGERS = (
    "Trying a file is for signed-in users, or for a browser on this machine with no proxy in between. "
    "Add a user to the config with `spcmon user NAME`."
)
_CLOSE = {"Connection": "close"}  # or the server would read the rest, only to drop it

router = APIRouter()


class Choices(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: str = Field(max_length=255)
    study: fields.Study
    given: dict[str, list[str]] = {}


def slots() -> asyncio.Semaphore:
    return asyncio.Semaphore(AT_ONCE)


@router.get("/try")
def try_page(request: Request) -> Response:
    if not guard.is_known_or_local(request):
        raise HTTPException(403, _NOT_FOR_STRANGERS)
    response = page(request, "try.html", form=fields, largest=LARGEST, zones=_zones())
    response.headers["Content-Security-Policy"] = _policy()
    return response


@router.post("/try")
async def try_file(request: Request) -> Response:
    if not guard.is_known_or_local(request):
        raise HTTPException(403, _NOT_FOR_STRANGERS, _CLOSE)
    if int(request.headers.get("content-length", 0)) > LARGEST + _LONGEST_CHOICES:
        raise _too_large()
    free: asyncio.Semaphore = request.app.state.trials
    try:
        await asyncio.wait_for(free.acquire(), _QUEUE_SECONDS)
    except TimeoutError:
        said = f"spcmon is working on {AT_ONCE} other files. Try again in a moment."
        raise HTTPException(429, said, {"Retry-After": "5"}) from None
    try:
        status, answer = await _worked_on(request, _trial(await _body(request)))
    except ClientDisconnect:
        return Response(status_code=400)
    finally:
        free.release()
    return Response(answer, status, media_type="application/json")


def _too_large() -> HTTPException:
    said = (
        f"The file is over the limit of {LARGEST / 1e6:g} MB. Zip it, export less, or use the command line."
    )
    return HTTPException(413, said, _CLOSE)


async def _body(request: Request) -> bytearray:
    body = bytearray()
    try:
        async with asyncio.timeout(_UPLOAD_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > LARGEST + _LONGEST_CHOICES:
                    raise _too_large()
    except TimeoutError:
        said = f"The file took over {_UPLOAD_SECONDS} s to arrive. Zip it, or use a faster connection."
        raise HTTPException(408, said, _CLOSE) from None
    return body


def _trial(body: bytearray) -> Trial:
    end = max(body.find(b"\n", 0, _LONGEST_CHOICES), 0)
    try:
        choices = Choices.model_validate_json(body[:end])
        given = fields.Fields.of(choices.study, choices.given)
    except ValidationError:
        raise InputError("The request is not as the page sends it. Reload the page, and try again.") from None
    except InputError as error:
        raise InputError(fields.in_page_terms(str(error))) from None
    if len(body) - end - 1 > LARGEST:
        raise _too_large()
    name = printable(choices.name.rpartition("/")[2]).strip()
    return Trial(choices.study, given, Upload(name if name.strip(".") else "file", bytes(body[end + 1 :])))


async def _worked_on(request: Request, trial: Trial) -> tuple[int, bytes]:
    """Until it is done, its time is up, or the browser has gone."""
    worker = Worker()
    work = asyncio.create_task(asyncio.to_thread(worker.call, process.run, trial))
    gone = asyncio.ensure_future(request.receive())
    try:
        done, _ = await asyncio.wait((work, gone), timeout=process.SECONDS, return_when="FIRST_COMPLETED")
        if work in done:
            answer: tuple[int, bytes] = work.result()
            return answer
        if done:
            raise ClientDisconnect
        cause = f"took more than the limit of {process.SECONDS} s"
    except WorkerDied:
        cause = "ended early, perhaps for lack of memory"
    finally:
        gone.cancel()
        worker.kill()
        with suppress(WorkerDied):
            await work
        await asyncio.to_thread(worker.close)
    raise HTTPException(503, f"The work on this file {cause}. Export less, or use the command line.")


@cache
def _zones() -> list[str]:
    return ["UTC", *sorted(zone for zone in available_timezones() if "/" in zone)]


@cache
def _policy() -> str:
    """The report is shown in a frame, which inherits this policy, and holds these two scripts inline."""
    scripts = (assets.content(name).replace(b"\r\n", b"\n") for name in ("plotly.js", "charts.js"))
    hashes = " ".join(f"'sha256-{base64.b64encode(sha256(script).digest()).decode()}'" for script in scripts)
    return guard.HEADERS["Content-Security-Policy"].replace(
        "script-src 'self'", f"script-src 'self' {hashes}"
    )
