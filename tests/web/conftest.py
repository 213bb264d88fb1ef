import os
import shutil

import pytest

from tests.faults.processes import PATIENCE
from tests.web import plant

QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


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


@pytest.fixture(scope="module")
def browser():
    if not (chromium := os.environ.get("SPCMON_TEST_BROWSER")):
        pytest.skip("set SPCMON_TEST_BROWSER to the path of a Chromium")
    from playwright.sync_api import sync_playwright

    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=QUIET, timeout=1000 * PATIENCE) as browser,
    ):
        yield browser
