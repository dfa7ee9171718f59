"""What a new user meets at the command line: the help, the first case, and the closing words."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import cases
import fastnlsw as nl
from fastnlsw.cli import main
from fastnlsw.drivers.progress import _duration_text


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def examples_in_help(capsys, *command):
    with pytest.raises(SystemExit):
        main([*command, "--help"])
    lines = re.findall(r"^  fastnlsw (.*)", capsys.readouterr().out, re.M)
    assert lines
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.slow
def test_the_examples_in_the_help_run(capsys):
    for arguments in examples_in_help(capsys):
        assert main(arguments) == 0
    assert Path("vortex/solution.png").exists()
    Path("vortex").rename("first")
    for command in ("init", "run", "resume", "plot"):
        (arguments,) = examples_in_help(capsys, command)
        assert main(arguments) == 0
    assert Path("vortex/animation.gif").exists()


def test_each_optional_key_of_the_first_case_is_valid():
    assert main(["init"]) == 0
    text = Path("case.toml").read_text("utf-8")
    whole, count = re.subn(r"^# (\w+ = )", r"\1", text, flags=re.M)
    assert count == 4
    assert nl.run(tomllib.loads(whole), "out", overrides={"time.t_end": 0.01})


def test_init_never_replaces_a_file(capsys):
    Path("mine.toml").write_text("my work")
    assert main(["init", "mine.toml"]) == 1
    assert "mine.toml already exists" in capsys.readouterr().err
    assert Path("mine.toml").read_text() == "my work"


def test_the_closing_words_say_what_is_on_disk(capsys):
    main(["init"])
    capsys.readouterr()
    assert main(["run", "case.toml", "--out", "my run", "--set", "time.t_end=0.25"]) == 0
    printed, shown = capsys.readouterr()
    assert printed == "Finished: my run\n"
    assert "Reached t = 0.25, after" in shown
    assert shown.count("From t = 0 on") == 1  # A method that was only tried goes unmentioned.
    said = re.search(
        r"2 snapshots, and takes ([\d.]+) MB. Draw it with: fastnlsw plot 'my run'", shown
    )
    on_disk = sum(path.stat().st_size for path in Path("my run").rglob("*") if path.is_file())
    assert float(said[1]) * 1e6 == pytest.approx(on_disk, rel=0.01)


def test_an_end_between_two_steps_counts_as_reached(capsys):
    nl.run(cases.LINE | {"time": {"t_end": 0.01, "dt": 0.001}}, "out")
    assert nl.resume("out", t_end=0.0115, progress=True)
    assert "Reached t = 0.0115, after 1 step in" in capsys.readouterr().err


@pytest.mark.slow
def test_a_run_draws_the_nearest_snapshots(capsys):
    main(["init"])
    main(["run", "case.toml", "--out", "vortex", "--set", "time.t_end=0.5"])
    assert main(["plot", "vortex", "--times", "0", "7"]) == 1
    assert "stored only from t = 0 to 0.5" in capsys.readouterr().err
    pictures = []
    for times in ([0, 0.25], [0.1, 0.3], [0, 0.5]):
        with Image.open(nl.plot("vortex", times=times)[0]) as picture:
            pictures.append(np.array(picture))
    assert np.array_equal(pictures[0], pictures[1])
    assert not np.array_equal(pictures[0], pictures[2])


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.0234, "0.023 s"),
        (9.97, "10 s"),
        (59.7, "1 min 0 s"),
        (250, "4 min 10 s"),
        (7500, "2 h 5 min"),
    ],
)
def test_durations(seconds, text):
    assert _duration_text(seconds) == text
