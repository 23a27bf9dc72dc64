"""`mlsa race`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mlsa import checks, files
from mlsa.cases import CASES
from mlsa.parsing import code_file
from mlsa.studies import RACE
from mlsa.studies.pipeline.launch import Launch

_SCALE = "standard"


def race(
    methods: Sequence[str],
    settings: dict[str, Any],
    out: Path,
    profile: str | None,
    options: Sequence[str],
) -> int:
    """Returns the exit status, which is 1 if the workflow failed or no run gave a value."""
    references = ["{}:{}".format(*code_file(method, kind="a function")) for method in methods]
    for case in settings.get("cases", ()):
        checks.one_of("case", case, CASES)
    user, out = {RACE: settings | {"methods": references}}, out.expanduser()
    files.require_writable(out / "leaderboard.csv")
    # The rows of an edited method are replaced, and those of the others stay.
    launch = Launch(_SCALE, user, (RACE,), out, overwrite=True)
    flow, status, printed = launch.run(profile, options)
    if status or (options and printed):  # as for --dry-run, whose output should stand alone
        return status
    from mlsa.studies.race.report import draw

    summary, has_values = draw(flow.root / "data" / _SCALE / RACE, out)
    print(summary)
    return int(not has_values)
