import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


def test_every_allowed_slurm_plugin_has_the_documented_flag():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    allowed = Requirement(extras["slurm"][0]).specifier
    assert "--slurm-status-command" in (ROOT / "docs" / "cluster.md").read_text()
    assert "2.0.0" not in allowed and "2.0.1" in allowed  # the first release with the flag
