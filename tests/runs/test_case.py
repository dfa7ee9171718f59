"""Case files: what they can say, and what happens when they are wrong."""

import tomllib

import h5py
import numpy as np
import pytest
import scipy.special

import cases
import fastnlsw as nl
from cases import LINE
from common import ROOT, gap, packet
from fastnlsw.cli import main
from fastnlsw.runs.cases import casefile


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    (tmp_path / "case.toml").write_bytes(cases.TEXT.replace("\n", ending).encode(encoding))
    assert casefile.read(tmp_path / "case.toml") == tomllib.loads(cases.TEXT)


@pytest.mark.slow
def test_every_option_arrives(tmp_path):
    solver = {"method": "two-scale", "order": 3, "dealias": 1.5, "engine": "fftw", "threads": 1}
    solver |= {"dtype": "complex64", "planning": "estimate", "store_weights": True}
    case = LINE | {"solver": solver, "time": {"t0": 1, "t_end": 1.1, "dt": 0.03}}
    case["initial"] = {
        "psi0": ["exp(-x^2/2)", "i*exp(-(x - 1)^2/3)"],
        "omega": "exp(-x^2)",
        "alpha": 0,
    }
    case["equation"] = {
        "eps": 0.05,
        "nonlinearity": ["rho2", "rho1 - rho2"],
        "potential": "sin(x*t)",
    }
    case["equation"]["source"] = [0, "eps*exp(-x^2)"]
    assert nl.run(case, tmp_path / "out")
    problem = packet(
        eps=0.05,
        psi0=lambda x: (np.exp(-(x**2) / 2), 1j * np.exp(-((x - 1) ** 2) / 3)),
        omega=lambda x: np.exp(-(x**2)),
        alpha=0,
        nonlinearity=lambda a, b: (b, a - b),
        potential=lambda x, t: np.sin(x * t),
        source=[0, lambda x: 0.05 * np.exp(-(x**2))],
        t0=1,
    )
    assert np.array_equal(nl.load(tmp_path / "out").psi, nl.solve(problem, 1.1, 0.03, **solver).psi)


def test_numbers_may_be_formulas_or_integers(tmp_path):
    case = LINE | {"constants": {"half": 15}, "time": {"t0": 0, "t_end": "eps/2", "dt": "1/100"}}
    nl.run(case, tmp_path, overrides={"grid.bounds": [["1 - half", 16]], "grid.cells": [160.0]})
    assert gap(nl.load(tmp_path).psi, nl.solve(packet(), 0.1, 0.01).psi) < 1e-14


@pytest.mark.slow
def test_any_number_may_use_constants_in_any_order(tmp_path):
    case = LINE | {"constants": {"n": "8/eps/ratio", "ratio": "5/4*a", "a": 0.2}}
    changes = {"equation.eps": "a", "grid.cells": ["n"], "output.checkpoint_every": "pi/50"}
    nl.run(case, tmp_path, overrides=changes | {"output.stride": "1 + 1"})
    assert gap(nl.load(tmp_path).psi, nl.solve(packet(), 0.1, 0.01).psi) < 1e-14
    assert min(tmp_path.glob("checkpoints/*")).stem.endswith("07")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_letter_case_and_no_break_spaces(tmp_path, encoding):
    solver = {"method": "EWI", "engine": "FFTW", "dtype": "Complex128", "planning": "Estimate"}
    tables = LINE | {"solver": solver, "grid": LINE["grid"] | {"boundary": "Dirichlet"}}
    text = casefile.write(tables).replace(" ", "\xa0")
    (tmp_path / "case.toml").write_bytes(text.encode(encoding))
    arguments = ["run", str(tmp_path / "case.toml"), "--out", str(tmp_path)]
    assert main([*arguments, "--set=output.dpsi_dt=True"]) == 0
    assert gap(nl.load(tmp_path).psi, nl.solve(packet(), 0.1, 0.01).psi) < 1e-14
    assert casefile.read(tmp_path / "run.toml")["solver"]["engine"] == "fftw"


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_an_earlier_run_continues_in_a_larger_box(tmp_path, boundary):
    fine = {"time.dt": 1e-3, "solver.order": 4, "grid.boundary": boundary}
    wide = fine | {"grid.bounds": [[-44, 46]], "grid.cells": [480], "time.t_end": 0.2}
    nl.run(LINE, tmp_path / "first", overrides=fine)
    later = {"initial.psi0": {"run": tmp_path / "first"}, "time.t0": 0.1}
    nl.run(LINE, tmp_path / "second", overrides=wide | later)
    nl.run(LINE, tmp_path / "direct", overrides=wide)
    assert nl.error(nl.load(tmp_path / "second"), nl.load(tmp_path / "direct")) < 1e-9


def test_a_stored_run_without_the_repeat_entry_goes_on_repeating(tmp_path):
    np.save(tmp_path / "cell.npy", np.cos(np.pi / 4 * np.arange(8)))
    cell = {"bounds": [[0, 3]], "cells": [8], "boundary": "periodic"}
    lattice = {"file": tmp_path / "cell.npy", "grid": cell}
    with pytest.raises(ValueError, match="Add repeat = true"):
        nl.run(LINE, tmp_path, overrides={"equation.potential": lattice})
    nl.run(LINE, tmp_path, overrides={"equation.potential": lattice | {"repeat": True}})
    stored = tmp_path / "run.toml"
    stored.write_text(stored.read_text().replace(", repeat = true", ""))
    assert "repeat =" not in stored.read_text()
    nl.resume(tmp_path, t_end=0.2)
    exact = nl.solve(packet(potential=lambda x: np.cos(2 * np.pi * x / 3)), 0.2, 0.01)
    assert gap(nl.load(tmp_path).psi, exact.psi) < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize(
    "entry",
    [
        "a.npy",
        "one.npz",
        "b.h5",
        {"file": "two.npz", "name": "u"},
        {"file": "b.h5", "name": "/g/u"},
    ],
    ids=str,
)
def test_fields_from_files_beside_the_case(tmp_path, entry):
    psi0, home = nl.Stepper(packet((64, 40)), 0.01).psi, tmp_path / "home"
    home.mkdir()
    np.save(home / "a.npy", np.asfortranarray(psi0))
    np.savez_compressed(home / "one.npz", psi0)
    np.savez(home / "two.npz", u=psi0, v=[1])
    with h5py.File(home / "b.h5", "w") as file:
        file["psi"], file["g/u"] = psi0, np.pad(psi0, 1)
    grid = {"bounds": packet((64, 40)).grid.bounds, "cells": [64, 40]}
    cases.written(home, casefile.write(LINE | {"grid": grid, "initial": {"psi0": entry}}))
    nl.run(home / "case.toml", tmp_path / "out")
    home.rename(tmp_path / "gone")
    (tmp_path / "out").rename(tmp_path / "moved")
    nl.resume(tmp_path / "moved", t_end=0.2)
    assert np.array_equal(
        nl.load(tmp_path / "moved").psi, nl.solve(packet((64, 40), psi0=psi0), 0.2, 0.01).psi
    )


def test_an_earlier_run_continues_on_a_finer_grid(tmp_path):
    fine = {"time.dt": 1e-3, "solver.order": 4}
    nl.run(LINE, tmp_path / "first", overrides=fine)
    later = {"initial.psi0": {"run": tmp_path / "first"}, "grid.cells": [250], "time.t0": 0.1}
    nl.run(LINE, tmp_path / "second", overrides=fine | later | {"time.t_end": 0.2})
    assert (
        nl.error(nl.load(tmp_path / "second"), nl.solve(packet((250,)), 0.2, 1e-3, order=4)) < 1e-9
    )
    with pytest.raises(FileExistsError, match="psi0 comes from it"):
        nl.run(LINE, tmp_path / "first", overrides=later, overwrite=True)


def test_set_overrides_keys(tmp_path):
    settings = [
        "time.dt=.005",
        "equation.nonlinearity=2*rho^2",
        "solver.order=3",
        "time.t_end=2e-2",
    ]
    arguments = ["run", str(cases.written(tmp_path)), "--out", str(tmp_path / "out")]
    assert main(arguments + [f"--set={each}" for each in settings]) == 0
    problem = cases.problem()
    problem.nonlinearity = nl.power(2, 2)
    assert gap(nl.load(tmp_path / "out").psi, nl.solve(problem, 0.02, 0.005, order=3).psi) < 1e-14


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("time.t_edn=1", "unknown key time.t_edn: did you mean time.t_end?"),
        ("grid.dt=1", "did you mean time.dt?"),
        ("dt=1", "did you mean time.dt?"),
        ("outptu.stride=1", "did you mean 'output'"),
        ("time.dt=-1", "time.dt must be > 0"),
        ("time.dt=fast", "time.dt: unknown name 'fast'"),
        ("time.t_end=true", "time.t_end must be a real number"),
        ("grid.cells=[8, 8]", "grid.cells has 2 entries"),
        ("grid.boundary=wall", "grid.boundary: unknown boundary 'wall'"),
        ("equation.eps=-1", "equation.eps must be >= 0"),
        ("equation.nonlinearity=-rh", "equation.nonlinearity: unknown name 'rh'"),
        ("equation.nonlinearity=i*rho", "equation.nonlinearity must return real"),
        ("equation.potential=i*x", "equation.potential must be real"),
        ("initial.psi0=9**9**9", "initial.psi0: '9**9**9' is too large"),
        ("initial.psi0=sqrt(x)", "initial.psi0 has values that are NaN"),
        ("initial.psi0=exp(t)", "initial.psi0: unknown name 't'"),
        ("initial.psi0=absent.npy", "initial.psi0: there is no file"),
        ("initial.psi0=short.npy", "initial.psi0 has shape (3,)"),
        ("initial.psi0=nan.npy", "initial.psi0 has values that are NaN"),
        ("initial.psi0=junk.npz", "initial.psi0: cannot read"),
        ("initial.psi0=[]", "initial.psi0"),
        ("initial.psi0={ run = 'absent' }", "holds no run"),
        ("initial.alpha=1", "omega and alpha go together"),
        ("constants.x=1", "constants.x"),
        ("constants.width=2*width", "width are defined in a circle"),
        (
            "equation.potential=1/t",
            "equation.potential has values that are NaN or infinite at t = 0",
        ),
        ("solver.order=7", "solver.order must be 2, 3 or 4"),
        ("solver.engine=tilde", "did you mean 'tiled'"),
        ("solver.dtype=3", "solver.dtype must be"),
        ("output.snapshot_at=[5]", "output.snapshot_at has the time 5"),
        ("output.snapshot_every=1e-12", "over a million"),
        ("output.stride=0", "output.stride must be >= 1"),
        ("output.slice={ w = 1 }", "output.slice: unknown axis 'w'"),
        ("output.slice={ z = 99 }", "output.slice: z = 99 is outside"),
        ("output.paraview=1", "output.paraview must be a bool"),
        ("grid.cells=8000", "of memory"),
        ("nonsense", "KEY=VALUE"),
    ],
)
def test_a_mistake_is_one_message_and_leaves_no_run(tmp_path, capsys, setting, message):
    np.save(tmp_path / "short.npy", np.ones(3))
    np.save(tmp_path / "nan.npy", np.full((35, 30, 32), np.nan))
    (tmp_path / "junk.npz").write_text("junk")
    assert (
        main(["run", str(cases.written(tmp_path)), "--out", str(tmp_path), "--set", setting]) == 1
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "run.toml").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grid", "not valid TOML"),
        ("", "grid.bounds is missing"),
        ("[stored]\nformat = 4", "newer"),
    ],
)
def test_a_broken_file(tmp_path, capsys, text, message):
    assert main(["run", str(cases.written(tmp_path, text)), "--dry-run"]) == 1
    assert message in capsys.readouterr().err


def test_dry_run_writes_nothing_and_foretells_the_disk(tmp_path, capsys):
    arguments = ["run", str(cases.written(tmp_path)), "--out", str(tmp_path / "out")]
    assert main([*arguments, "--dry-run"]) == 0
    assert not (tmp_path / "out").exists()
    lines = {line.split(":")[0]: line.split()[1:3] for line in capsys.readouterr().out.splitlines()}
    assert lines["memory"][1] == lines["disk"][1] == "MB"
    main(arguments)
    sizes = [path.stat().st_size for path in (tmp_path / "out").rglob("*.*")]
    assert 1e6 * float(lines["disk"][0]) == pytest.approx(sum(sizes) + max(sizes), rel=0.05)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=lambda path: path.name)
def test_example_cases_are_valid(path):
    assert main(["run", str(path), "--dry-run"]) == 0


def test_input_past_the_limits_is_refused_unread(tmp_path):
    path = cases.written(tmp_path, cases.TEXT + "#" * 2**20 + "\n not TOML")
    with pytest.raises(ValueError, match="over 1 MiB, the limit for a case file"):
        nl.run(path, tmp_path / "out")
    with pytest.raises(ValueError, match="there are 1001, and the limit is 1000"):
        nl.run(LINE | {"constants": {f"a{n}": "1/0" for n in range(1001)}}, tmp_path / "out")


@pytest.mark.filterwarnings("ignore::fastnlsw.AccuracyWarning")
def test_choices_in_every_term_of_the_equation(tmp_path):
    formulas = {"nonlinearity": "where(rho < 0.5, -rho, -0.5)", "potential": "erf(x)*(t > 0.045)"}
    nl.run(LINE | {"equation": {"eps": 0.2} | formulas}, tmp_path)
    problem = packet(
        nonlinearity=lambda rho: -min(rho, 0.5),
        potential=lambda x, t: scipy.special.erf(x) * (t > 0.045),
    )
    assert abs(nl.load(tmp_path).psi - nl.solve(problem, 0.1, 0.01).psi).max() < 1e-13
