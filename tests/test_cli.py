import json
import os
import pty
import select
import signal
import subprocess
import sys
import termios

import pytest

import mlsa
from mlsa import files
from mlsa.cli import main
from mlsa.parsing import parse_number


@pytest.fixture
def run(capsys):
    def command(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return stop.value.code, *capsys.readouterr()

    return command


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("97.5%", 0.975),
        (" 99.9 % ", 0.999),
        ("1/64", 0.015625),
        ("1e-3", 0.001),
        ("010", 10),
        ("-.5", -0.5),
        ("1_000", 1000),
        ("12345678901234567891", 12345678901234567891),
    ],
)
def test_numbers_mean_what_they_say(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize("text", ["", "nan", "inf", "1/0", "97,5%", "1e999", "2 3"])
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError, match="not a finite number"):
        parse_number(text)


def test_estimate_gives_the_librarys_result(run):
    status, out, _ = run(
        "estimate",
        "option",
        "--alpha",
        "95%",
        "--rmse",
        "1/64",
        "--seed",
        3,
        "--set",
        "horizon=1/4",
        "--json",
    )
    expected = mlsa.estimate(
        mlsa.case("option", horizon=0.25), "var", alpha=0.95, rmse=1 / 64, seed=3
    )
    assert status == 0 and mlsa.Estimate.from_json(out) == expected


def test_a_users_file_and_a_negative_threshold(run, tmp_path):
    path = tmp_path / "my modèle.py"
    path.write_text("import mlsa\nbook = mlsa.Model(lambda y, z: y[0] + z[0], 1, 1)\n")
    status, out, _ = run(
        "estimate",
        f"{path}:book",
        "--measure",
        "exceedance",
        "--threshold",
        "-1e0",
        "--rmse",
        "1%",
        "--seed",
        1,
        "--json",
    )
    assert status == 0 and json.loads(out)["value"] == pytest.approx(0.8413, abs=0.04)
    assert "it has book" in run("estimate", f"{path}:other", "--rmse", 1)[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("estimate option --alpha 99.5 --rmse 1", "write 0.995"),
        ("estimate option --rmse nan", "not a finite number"),
        ("estimate option --rmse 1e-9", "forecast cost"),
        ("estimate optoin --rmse 1", "choose from option"),
        ("estimate missing.py:model --rmse 1", "no file"),
        ("reproduce mlsaa", "did you mean 'mlsa'"),
        ("verify --out nowhere", "no results"),
    ],
)
def test_errors_have_no_traceback(run, words, message):
    status, out, err = run(*words.split())
    assert status == 2 and message in err and "Traceback" not in err and not out


def test_a_missed_target_has_its_own_status(run):
    status, out, _ = run("estimate", "option", "--rmse", "1e-6", "--budget", "1e4")
    assert status == 3 and "NOT CONVERGED" in out


def test_the_users_own_errors_keep_their_traceback(run, tmp_path):
    path = tmp_path / "model.py"
    path.write_text("raise ValueError('mine')")
    status, _, err = run("estimate", f"{path}:m", "--rmse", 1)
    assert status == 1 and "Traceback" in err and "mine" in err
    path.write_text("import mlsa\nm = mlsa.Model(lambda y, z: int('also mine'), 1, 1)\n")
    with pytest.raises(ValueError, match="also mine"):
        main(["estimate", f"{path}:m", "--rmse", "1", "--alpha", "0.9"])


def test_a_terminal_shows_progress_and_ctrl_c_stops_the_run():
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    words = "-m mlsa estimate life-insurance --budget 1e11 --method nested-mc"
    listening = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        [sys.executable, *words.split()], stderr=terminal, preexec_fn=listening
    ) as process:
        try:
            shown = b""
            while b"%|" not in shown:
                assert select.select([reader], [], [], 120)[0], shown
                shown += os.read(reader, 1000)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130  # the whole run would take many minutes
        finally:
            process.kill()


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    files.write_atomically(tmp_path / "result", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*result"):
        files.write_atomically(tmp_path / "result", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
