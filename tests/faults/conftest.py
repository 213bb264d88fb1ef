"""Servers and sites for the fault tests. No test here touches a server that it did not start."""

from contextlib import ExitStack, closing
from functools import cache

import pytest

from tests.faults.servers import MariaDB, Postgres
from tests.faults.sites import Site

_SERVERS = {"postgresql": Postgres, "mariadb": MariaDB}


@pytest.fixture(scope="session")
def _servers():
    with ExitStack() as stack:
        yield cache(lambda backend: stack.enter_context(_SERVERS[backend]()))


@pytest.fixture(params=list(_SERVERS))
def server(request, _servers):
    _servers(request.param).start()  # whatever state the last test left it in
    return _servers(request.param)


@pytest.fixture
def own_server(backend, _servers):
    """For each of the three databases: None for SQLite."""
    if backend == "sqlite":
        return None
    _servers(backend).start()
    return _servers(backend)


@pytest.fixture
def new_site(tmp_path):
    with ExitStack() as stack:
        names = map("site-{}".format, range(99))
        yield lambda **options: stack.enter_context(closing(Site(tmp_path / next(names), **options)))


@pytest.fixture
def site(new_site):
    """All on SQLite."""
    return new_site()


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """What the whole story gives when nothing goes wrong."""
    with closing(Site(tmp_path_factory.mktemp("undisturbed") / "site")) as site:
        site.feed()
        site.once()
        results = site.results()
    assert len(results.snapshots) == 105
    assert {alert["state"] for alert in results.alerts} == {"open", "recovered"}
    return results
