import pytest
from click.testing import CliRunner

from gridcim.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run gridcim in a scratch folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
