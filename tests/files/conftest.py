import pytest

from spcmon.files import reader, sheet
from tests.files.reading import read_path


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "export.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_path(path, **options)

    return read


@pytest.fixture
def small_batches(monkeypatch):
    """Makes a short file cross every boundary that a long one does."""
    monkeypatch.setattr(sheet, "_BATCH_ROWS", 7)
    monkeypatch.setattr(reader, "_GATHERED_CELLS", 1)
