"""Find the results that a word on the command line names: a folder, or a git revision."""

import subprocess
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from mlsa import files
from mlsa.studies import SCALES, STUDIES, VERDICT_TABLES
from mlsa.studies.pipeline import store
from mlsa.studies.reporting import claims, gallery

_VERDICTS = tuple(f"{table}.csv" for table in VERDICT_TABLES)


@dataclass(frozen=True)
class Results:
    """One study at one scale: the folder of its data, and that of its figures."""

    data: Path
    figures: Path


def _git(*words: str) -> bytes | None:
    try:
        done = subprocess.run(["git", *words], capture_output=True, check=False)
    except OSError:
        return None
    return None if done.returncode else done.stdout


def _check_out(revision: str, folder: Path) -> None:
    """Copy a revision's data and claims, from the current folder or else the repository's top."""
    found = _git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")
    if found is None:
        raise ValueError(f"{revision!r} is neither a folder nor a git revision")
    listing = ("-r", "-z", found.decode().strip(), "--", "data", "figures")
    entries = _git("ls-tree", *listing) or _git("ls-tree", "--full-tree", *listing) or b""
    for entry in filter(None, entries.decode(errors="replace").split("\0")):
        about, _, name = entry.partition("\t")
        path = PurePosixPath(name)
        if path.match("data/*/*/*") or any(path.match(f"figures/*/*/{n}") for n in _VERDICTS):
            content = _git("cat-file", "blob", about.split()[2])
            files.write_atomically(folder.joinpath(*path.parts[-4:]), content or b"")


def find(word: str, scratch: Path) -> dict[tuple[str, str], Results]:
    """The results by scale and study. A folder holds `data/`, or is one of the folders in it."""
    folder = Path(word).expanduser()
    if not word or not folder.is_dir():
        _check_out(word, folder := scratch)
    found: dict[tuple[str, str], Results] = {}
    for depth in ("data/*/*/", "*/*/", "*/", ""):
        for path in sorted(folder.resolve().glob(f"{depth}{store.MANIFEST}")):
            manifest = store.read_manifest(path.parent)
            scale, study = manifest.get("scale", ""), manifest.get("study", "")
            if scale in SCALES and study in STUDIES:
                in_place = path.parts[-4:-1] == ("data", scale, study)
                figures = (path.parents[3] if in_place else scratch) / "figures" / scale / study
                found.setdefault((scale, study), Results(path.parent, figures))
        if found:
            return found
    raise ValueError(f"there are no results in {word}")


def read_claims(results: Results, scratch: Path) -> list[dict[str, str]]:
    """The verdicts as they were drawn or, if they never were, as today's code draws them.

    Our own checks come as earlier releases listed them: as claims whose source is "ours".
    """
    folder = results.figures
    if not (folder / "claims.csv").is_file():
        from mlsa.studies.reporting.report import draw_study

        draw_study(results.data, folder := scratch)
    papers, own = (
        gallery.read_claims(path) if (path := folder / name).is_file() else [] for name in _VERDICTS
    )
    words = {word: plain for plain, word in claims.OWN_VERDICTS.items()}
    return papers + [
        row | {"source": "ours", "claim": row["check"], "verdict": words[row["verdict"]]}
        for row in own
    ]
