import pytest

from sionna_ris_bf.files import loading, opening


@pytest.fixture
def same_process(monkeypatch):
    """Reads sound HDF5 files without the third of a second that a new process takes."""
    monkeypatch.setattr(loading, "read_apart", opening.read)
