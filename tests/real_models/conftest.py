import pytest

import mlsa


@pytest.fixture
def read(tmp_path):
    """`read_scenarios` on a file with this text or these bytes."""

    def reader(content, **options):
        (tmp_path / "s.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return mlsa.read_scenarios(tmp_path / "s.csv", **options)

    return reader
