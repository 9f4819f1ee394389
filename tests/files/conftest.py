import pytest

from sionna_ris_bf.files import loading, opening


@pytest.fixture
def same_process(monkeypatch):
    """Reads sound MATLAB 7.3 files without the third of a second that a new process takes."""
    monkeypatch.setattr(
        loading, "read_apart", lambda path, *request: opening.read(path, "mat73", *request)
    )
