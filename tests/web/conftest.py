import shutil

import pytest

from tests.web import plant


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    plant.build(folder)
    return folder


@pytest.fixture
def folder(built, tmp_path):
    """A copy of the plant and its store, for a test to change."""
    return shutil.copytree(built, tmp_path / "plant")


@pytest.fixture(scope="module")
def shared(built):
    """The pages without users, for tests that change nothing."""
    with plant.served(built) as site:
        yield site


@pytest.fixture
def site(folder):
    with plant.served(folder) as site:
        yield site


@pytest.fixture
def guarded(site):
    site.reconfigure(plant.CONFIG + plant.USERS)
    return site
