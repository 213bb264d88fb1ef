"""Backup and restore, with the very commands of docs/operations.md."""

import os
import re
import subprocess
from pathlib import Path

import sqlalchemy as sa

from tests.faults.processes import needs_faults
from tests.faults.servers import PASSWORD, postgres_folder

pytestmark = needs_faults


def documented_commands(backend):
    page = (Path(__file__).parents[2] / "docs/operations.md").read_text("utf-8")
    section = re.search(rf"(?ims)^### {backend}$(.*?)^#", page)[1]
    return re.findall(r"(?s)```sh\n(.*?)```", section)


def login(site, backend):
    """The environment that the commands expect."""
    url = sa.make_url(site.store_url)
    if backend == "postgresql":
        return {"STORE": site.store_url, "PATH": os.pathsep.join([postgres_folder(), os.environ["PATH"]])}
    client = f"[client]\nhost={url.host}\nport={url.port}\nuser=spc\npassword={PASSWORD}\nprotocol=tcp\n"
    (site.folder / "login.cnf").write_text(client)
    return {"STORE": url.database}


def test_a_store_restored_from_a_live_backup_verifies_and_carries_on(
    new_site, backend, own_server, undisturbed
):
    shared = own_server and own_server.new_database()
    site = new_site(store=shared, source=shared)
    site.configure(lease="4s")
    back_up, restore = documented_commands(backend)
    options = {"shell": True, "check": True, "cwd": site.folder, "env": os.environ | login(site, backend)}

    site.feed(420)
    daemon = site.start()
    site.caught_up(daemon)
    subprocess.run(back_up, **options)
    backed_up = site.results()
    site.feed()
    site.caught_up(daemon)
    daemon.kill()

    subprocess.run(restore, **options)
    assert site.results() == backed_up != undisturbed
    assert site.finish(site.start()) == undisturbed  # so the plant's own table was left alone
