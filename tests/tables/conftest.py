import pytest


@pytest.fixture
def write(tmp_path):
    """Save built text or bytes as a file."""

    def save(content, name="built.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
