"""What a newcomer meets: the examples, the README's code, and the wheel."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from common import ROOT, python

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("nls_limit", r"α = 2: rate (1\.9|2\.0)"),
        # The mass is 2(1 + 2ε²(1/3 + 0.8² − 4/3)).
        ("soliton_collision", r"→ \[1\.9964 1\.9964\]"),
        ("light_bullet", r"saturable.*, [12]\.\d+\]\nlinear.*, 0\.\d+\]"),
        ("langmuir3d 40", r"plain steps\n.*\ndeepest cavity: n = -"),
        ("langmuir_collapse 128 0.055", r"grown 4-fold.*\n.* from \(\d\d, "),
        ("boson_stars", r"frequency 0\.67.*\n.*changed by \de-0[3-6]"),
        ("vortex_lattice", r"energy 5\.15\d\d, angular momentum 4\.[67]"),
        # The power is −1 − α, with α = 1.4.
        ("fractional_soliton", r"changed by \de-0[6-9]\n.*power -2\.4"),
        ("q_ball", r"changed by \de-0[4-6]"),
        ("open_box", r"drifts by \de-(0[6-9]|1)"),
        ("klein_gordon", r"c = 1000: \d\d\d evaluations.*\n.*: \de-0[5-9]"),
        ("anisotropic", r"chemical potential 5\.[67]"),
        ("langmuir", r"convergence: (1\.9|2\.0)"),
    ],
)
def test_example(tmp_path, name, expected):
    name, *arguments = name.split()
    command = [sys.executable, ROOT / "examples" / f"{name}.py", *arguments]
    done = subprocess.run(command, cwd=tmp_path, encoding="utf-8", capture_output=True, check=True)
    assert re.search(expected, done.stdout)
    assert not re.search("(Accuracy|Performance|Solver)Warning", done.stderr)
    assert (tmp_path / f"{name}.png").exists()


def test_the_readme_runs_from_a_wheel_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "fastnlsw", source / "fastnlsw", ignore=lambda *_: ["__pycache__"])
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        for name in ("py.typed", "drivers/published_errors.csv", "runs/cases/first_case.toml"):
            assert f"fastnlsw/{name}" in wheel.namelist()
        wheel.extractall(site := tmp_path / "site")
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    printed = python(f"import sys; sys.path.insert(0, {str(site)!r})\n{code}\nprint(nl.__file__)")
    assert str(site) in printed
