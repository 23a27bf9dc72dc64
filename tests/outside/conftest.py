import pytest

from mlsa.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """The command, in an empty folder: its status, its output and its errors."""
    monkeypatch.chdir(tmp_path)

    def command(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return stop.value.code, *capsys.readouterr()

    return command
