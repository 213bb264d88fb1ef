"""Databases and public data for the tests. Servers and data are switched on by environment variables."""

import os
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest
import sqlalchemy as sa

from spcmon.config import schema
from spcmon.database import parse_url
from spcmon.store.connection import open_store
from tests.plant import Plant

SERVERS = {"postgresql": "SPCMON_TEST_POSTGRES", "mariadb": "SPCMON_TEST_MARIADB"}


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
