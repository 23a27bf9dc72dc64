import subprocess
import sys

import numba
import pytest

from mlsa.cli import main
from mlsa.studies import STUDIES
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.lock import locked
from mlsa.studies.pipeline.series import Point, affordable


@pytest.mark.parametrize(
    ("user", "message"),
    [
        ({"ml2r": {"levels": {"batches": 1e12}}}, "ml2r.levels.batches"),
        ({"ml2r": {"levels": {"batches": 1e6}}}, r"6.0\de\+06 runs.*lower ml2r.levels.batches"),
        ({"league": {"final_runs": {"auto": 1e6}}}, "lower league.final_runs.auto"),
        ({"clt": {"runs": 1e6}}, "lower clt.runs"),
        ({"budgets": {"runs": 1e6}}, "lower budgets.runs"),
        ({"clt": {"runs": 4e5, "job_seconds": 1e-9}}, "15,000 jobs; raise clt.job_seconds"),
    ],
)
def test_endless_settings_are_named(user, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        Flow("paper", user, tuple(user), root=tmp_path)


def test_the_paper_scale_is_within_the_limits(tmp_path):
    assert len(Flow("paper", {}, root=tmp_path).to_simulate) == len(STUDIES)


def test_a_point_given_twice_is_named(tmp_path):
    grid = [{"accuracy": 1 / 8, "k": k, "gain": 1, "offset": 0} for k in (2, 4)]
    with pytest.raises(ValueError, match="one point of 'swap-es' twice"):
        Flow("quick", {"mlsa": {"cases": {"swap": {"es": {"grid": grid}}}}}, root=tmp_path)


def test_windows_is_told_that_reproduce_needs_posix(monkeypatch, capsys):
    without_fcntl = "import sys; sys.modules['fcntl'] = None; import mlsa.studies.pipeline.launch"
    subprocess.run([sys.executable, "-c", without_fcntl], check=True)
    import mlsa.studies.pipeline.launch  # noqa: F401  (its libraries look at the platform too)

    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(SystemExit) as stop:
        main(["reproduce"])
    assert stop.value.code == 2 and "needs a POSIX system" in capsys.readouterr().err


def test_a_disabled_compiler_is_named_before_any_job(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(SystemExit, match="2"):
        main(["reproduce", "clt", "--out", str(tmp_path)])
    assert "NUMBA_DISABLE_JIT is set" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("overrun", "runs"), [(1, [200, 50]), (4, [200, 50, 40])])
def test_a_point_may_overrun_its_time_to_get_its_fewest_runs(overrun, runs):
    settings = {"runs": 200, "fewest_runs": 40, "point_seconds": 100, "overrun": overrun}
    points = [Point({}, seconds=seconds) for seconds in (0.1, 2, 10, 11)]
    assert [point.runs for point in affordable(points, settings)] == runs


def test_a_second_run_in_one_folder_is_refused_until_the_first_has_gone(tmp_path):
    script = "from pathlib import Path; from mlsa.studies.pipeline.lock import locked\n"
    script += "with locked(Path(), 'quick'): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as first:
        first.stdout.readline()
        with pytest.raises(ValueError, match="another mlsa reproduce"), locked(tmp_path, "quick"):
            pass
        first.kill()
    with locked(tmp_path, "quick"):
        pass
