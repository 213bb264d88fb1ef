from contextlib import ExitStack

import pytest

from spcmon.sources import feed, paging
from tests.conftest import new_database
from tests.sources.site import Site


@pytest.fixture(scope="session")
def shared_database(tmp_path_factory):
    """One database on each server for all these tests: making one takes longer than most of them."""
    with ExitStack() as stack:
        urls = {}

        def url_of(backend):
            if backend not in urls:
                urls[backend] = stack.enter_context(new_database(backend, tmp_path_factory.mktemp("plant")))
            return urls[backend]

        yield url_of


@pytest.fixture
def site(backend, shared_database, tmp_path):
    url = f"sqlite:///{tmp_path}/plant.db" if backend == "sqlite" else shared_database(backend)
    with Site(backend, url, tmp_path) as site:
        yield site


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    """On a busy machine a search for tags can be slow enough to put off the next."""
    monkeypatch.setattr("spcmon.daemon.poller._THROTTLE_FACTOR", 0)


@pytest.fixture
def small_pages(monkeypatch):
    """Makes a short table overflow the pages as a long one does."""
    monkeypatch.setattr(feed, "PAGE", 90)
    monkeypatch.setattr(paging, "LARGEST_PAGE", 6000)
