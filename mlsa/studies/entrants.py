"""The names under which methods enter a comparison at equal budgets.

A name is that of a method, then perhaps its kind of inner samples, and then perhaps `tuned`, as in
`nested-mc sobol tuned`. A user's function enters under its own name.
"""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from mlsa import checks
from mlsa.estimation.methods import METHODS, RIVALS

TUNED = " tuned"
UNCONTROLLED = "proxy without controls"  # in results of the revisions of `proxy` that had them


def built_in() -> list[str]:
    """Each method, and each again on any kind of inner samples that is not its default."""
    variants = [f"{name} {kind}" for name, one in METHODS.items() for kind in one.inner[1:]]
    return [*METHODS, *RIVALS, *variants]


def method_of(name: str) -> str:
    """The method behind a built-in name, or else the name itself."""
    is_ours = name == UNCONTROLLED or name.removesuffix(TUNED) in built_in()
    return name.partition(" ")[0] if is_ours else name


def inner_of(name: str) -> str | None:
    return name.removesuffix(TUNED).partition(" ")[2] or None


def is_function(entry: str) -> bool:
    return ":" in entry or entry.endswith(".py")


def split(setting: str, entries: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The built-in names among the `entries`, and the name of each `FILE.py:NAME`.

    A function whose name is taken also gets that of its file.
    """
    try:
        ours = [checks.one_of("method", x, built_in()) for x in entries if not is_function(x)]
    except ValueError as error:
        raise ValueError(f"{setting}: {error}, or give FILE.py:NAME") from None
    own = {entry: entry.rpartition(":")[::2] for entry in entries if is_function(entry)}
    counts = Counter([*built_in(), *(name for _, name in own.values())])
    named = {
        name if counts[name] == 1 else f"{name} ({Path(file).name})": entry
        for entry, (file, name) in own.items()
    }
    if len(named) < len(own):
        raise ValueError(f"{setting}: two methods have the same name, in files of the same name")
    return ours, named
