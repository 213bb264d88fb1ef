"""Take the manual's pictures again, from the demo and from the tutorial's practice plant.

python docs/images/make.py [CHROMIUM]
"""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

HERE = Path(__file__).resolve().parent
SPCMON = (sys.executable, "-m", "spcmon")
WIDTH = 1180


@contextmanager
def serving(folder, *words):
    """The link that the command prints."""
    options = {"cwd": folder, "env": os.environ | {"TMPDIR": folder}, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*SPCMON, *words], **options) as process:
        try:
            yield next(link[0] for line in process.stdout if (link := re.search(r'http://127[^\s"]+', line)))
        finally:
            process.terminate()


def take(page, url, path, height, heading=None):
    page.set_viewport_size({"width": WIDTH, "height": height})
    page.goto(url)
    page.wait_for_timeout(3000)  # for the charts to draw
    top = page.get_by_role("heading", name=heading).bounding_box()["y"] - 12 if heading else 0
    page.screenshot(path=path, full_page=True, clip={"x": 0, "y": top, "width": WIDTH, "height": height})


def practise(folder):
    subprocess.run([sys.executable, HERE.parent / "practice_plant.py"], cwd=folder, check=True)
    subprocess.run([*SPCMON, "init", "plant.db", "--table", "oven"], cwd=folder, check=True)
    config = Path(folder, "config.toml")
    config.write_text(config.read_text("utf-8") + '\nunit = "°C"\n', "utf-8")
    subprocess.run([*SPCMON, "run", "--once"], cwd=folder, check=True)


if __name__ == "__main__":
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=next(iter(sys.argv[1:]), None)).new_page()
        with serving(folder, "demo") as link:
            take(page, link, HERE.parent / "dashboard.png", 480, "Latest check")
            take(page, link.partition("/sign-in")[0], HERE / "overview.png", 822)
        practise(folder)
        with serving(folder, "serve", "--format", "json") as link:
            take(page, f"{link.rstrip('/')}/alerts/1", HERE / "alert.png", 800)
