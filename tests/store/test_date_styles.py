"""PostgreSQL writes times in whatever style the server, the database or the account is set to."""

import pytest
import sqlalchemy as sa

from tests.plant import minute, normal


@pytest.mark.parametrize("backend", ["postgresql"])
def test_a_source_and_a_store_work_in_another_date_style(plant):
    plant.add(normal(0, (120, 0, 1)))
    plant.sql("ALTER TABLE readings ALTER ts TYPE timestamptz USING to_timestamp(ts)")
    plant.sql(f"ALTER DATABASE {sa.make_url(plant.url).database} SET DateStyle = 'SQL, DMY'")
    plant.configure("window = 120")
    plant.run()
    assert [snapshot["window_end"] for snapshot in plant.json("snapshots")] == [minute(119)]
    assert plant.json("audit", "verify")["intact"]
