"""Databases and public data for the tests. Servers and data are switched on by environment variables."""

import gc
import os
import ssl
import uuid
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

import pytest
import sqlalchemy as sa
import typer

from spcmon.config import schema
from spcmon.database import parse_url
from spcmon.store.connection import open_store
from tests.plant import Plant

SERVERS = {"postgresql": "SPCMON_TEST_POSTGRES", "mariadb": "SPCMON_TEST_MARIADB"}
# Workers take whole files in this order. Those that wait on other processes come first and those that
# compute much come next, so that the run does not end with one worker on a long file and the others idle.
LONG = (
    *(
        "faults/test_outages",
        "faults/test_pairs",
        "monitoring/",
        "faults/",
        "test_install",
        "web/test_browser",
    ),
    *("store/", "sources/", "daemon/", "detection/"),
)


def pytest_collection_modifyitems(config, items):
    def rank(item):
        return next(
            (n for n, start in enumerate(LONG) if item.nodeid.startswith(f"tests/{start}")), len(LONG)
        )

    if hasattr(config, "workerinput"):
        items.sort(key=rank)


@pytest.fixture(scope="session", autouse=True)
def _without_waste():
    """What a command does once, and these tests would do thousands of times in one process."""
    # Walking the imported modules and the collected tests again and again took a seventh of the time.
    gc.freeze()
    gc.set_threshold(20_000)
    with (
        # PyMySQL loads the system's certificates for each connection, in 35 ms, and then checks none.
        mock.patch.object(ssl.SSLContext, "load_default_certs", return_value=None),
        # No signal reaches a command that is called in this process, so its thread would wait for ever.
        mock.patch("spcmon.cli.signals.or_exit", lambda stop: stop),
        # Typer builds every command from its annotations at each call, in 10 ms.
        mock.patch("typer.main.get_command", cache(typer.main.get_command)),
    ):
        yield


@contextmanager
def new_database(backend, folder):
    """The URL of an empty database, which is dropped afterwards."""
    name = f"spcmon_test_{uuid.uuid4().hex[:12]}"
    if backend == "sqlite":
        yield f"sqlite:///{folder / name}.db"
        return
    if not (server := os.environ.get(SERVERS[backend])):
        pytest.skip(f"set {SERVERS[backend]} to the URL of a server on which tests may create databases")
    url = parse_url(server, SERVERS[backend])
    admin = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with admin.connect() as connection:
        options = "ENCODING 'UTF8' TEMPLATE template0" if backend == "postgresql" else "CHARACTER SET utf8mb4"
        connection.exec_driver_sql(f"CREATE DATABASE {name} {options}")
        if backend == "postgresql":
            connection.exec_driver_sql(f"ALTER DATABASE {name} SET synchronous_commit = off")
    try:
        yield url.set(database=name).render_as_string(hide_password=False)
    finally:
        with admin.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name}" + " WITH (FORCE)" * (backend == "postgresql"))


@pytest.fixture(params=["sqlite", "postgresql", "mariadb"])
def backend(request):
    return request.param


@pytest.fixture
def database_url(backend, tmp_path):
    with new_database(backend, tmp_path) as url:
        yield url


@pytest.fixture
def store(database_url):
    with open_store(schema.Store(url=database_url)) as store:
        yield store


@pytest.fixture
def public_data():
    if not (folder := os.environ.get("SPCMON_DATA")):
        pytest.skip("set SPCMON_DATA to the folder of public process data")
    return Path(folder)


@pytest.fixture
def plant(database_url, tmp_path):
    """On each of the three databases."""
    return Plant(database_url, tmp_path)


@pytest.fixture
def small_plant(tmp_path):
    """On SQLite alone, for what does not depend on the database."""
    return Plant(f"sqlite:///{tmp_path / 'plant.db'}", tmp_path)
