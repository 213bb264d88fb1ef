"""The tutorial and the how-tos, as they are printed."""

import contextlib
import json
import shutil

import pytest

from tests.docs.following import follow
from tests.docs.pages import PAGES, ROOT
from tests.plant import spcmon


@pytest.fixture(scope="module")
def practice(tmp_path_factory):
    """The folder as the tutorial leaves it."""
    clone = tmp_path_factory.mktemp("reader") / "spcmon"
    shutil.copytree(ROOT / "docs", clone / "docs")
    with contextlib.chdir(clone):
        follow("docs/tutorial.md")
    return clone.parent / "practice"


def test_the_tutorial_ends_with_its_one_alert_accepted(practice):
    alerts = json.loads(spcmon("alerts", "--format", "json", "--config", practice / "config.toml").out)
    assert [(alert["kind"], alert["state"]) for alert in alerts] == [("level", "accepted")]


@pytest.mark.parametrize("page", [page for page in PAGES if page.startswith("docs/how-to/")])
def test_a_how_to_does_what_it_says(page, practice, tmp_path):
    with contextlib.chdir(shutil.copytree(practice, tmp_path / "practice")):
        follow(page)
