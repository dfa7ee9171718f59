"""Fields from the files that MATLAB, NumPy and spreadsheets write."""

import io
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import box, coarse, gap, noise
from fastnlsw.runs.cases import casefile
from fastnlsw.runs.input import body, field_files, table
from fastnlsw.runs.input.wanted import Wanted

LINE = box([12], "periodic")
X, U = LINE.coords[0], noise(12)


def read(path, grid=LINE, **entries):
    field_files.copy(Wanted(path, "psi0", grid, **entries), path.with_name("copy.npy"))
    return np.load(path.with_name("copy.npy"))


def read_text(folder, text, encoding="utf-8", **entries):
    (folder / "u.csv").write_bytes(text.encode(encoding))
    return read(folder / "u.csv", **entries)


def saved(*columns, **options):
    np.savetxt(stream := io.StringIO(), np.column_stack(columns), **options)
    return stream.getvalue()


def started(folder, grid, entry):
    """Return the initial field of a whole run."""
    case = {
        "grid": {"bounds": grid.bounds, "cells": grid.cells, "boundary": grid.boundary},
        "equation": {"eps": 0, "nonlinearity": 0},
        "initial": {"psi0": entry},
        "time": {"t_end": 1e-3, "dt": 1e-3},
    }
    (folder / "case.toml").write_text(casefile.write(case))
    nl.run(folder / "case.toml", folder / "out")
    with nl.open_dataset(folder / "out") as data:
        return data.psi[0].values


def save_v73(path, variables):
    """Write as MATLAB does: a text block, reversed axes, and pairs for complex numbers."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            stored = np.ascontiguousarray(np.atleast_2d(values).T)
            is_complex = stored.dtype.kind == "c"
            file[name] = stored.view([("real", "f8"), ("imag", "f8")]) if is_complex else stored
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["note"] = np.array([[104], [105]], np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
@pytest.mark.parametrize("cells", [[12], [6, 6], [4, 6, 5]], ids=str)
@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_matlab_files(tmp_path, save, cells, part):
    grid = box(cells, "neumann")
    save(tmp_path / "u.mat", {"u": (u := part(noise(grid.shape)))})
    assert gap(started(tmp_path, grid, "u.mat"), u) < 1e-14


def test_a_file_that_matlab_itself_wrote():
    """SciPy ships these. The first is of v7.3, with 0:pi/4:2*pi."""
    data = Path(scipy.io.matlab.__file__).parent / "tests/data"
    with tempfile.TemporaryDirectory() as folder:
        for name, values in [
            ("testhdf5_7.4_GLNX86.mat", np.arange(9) * np.pi / 4),
            ("testcomplex_4.2c_SOL2.mat", np.exp(0.25j * np.pi * np.arange(9))),
            ("test3dmatrix_7.4_GLNX86.mat", np.arange(1, 25).reshape(2, 3, 4, order="F")),
        ]:
            grid, target = box(values.shape, "periodic"), Path(folder) / "u.npy"
            field_files.copy(Wanted(data / name, "psi0", grid), target)
            np.testing.assert_allclose(np.load(target), values, 0, 1e-14)


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_choosing_among_matlab_variables(tmp_path, save):
    save(path := tmp_path / "u.mat", {"x": X, "u": U[:, None]})
    with pytest.raises(ValueError, match=r"holds the arrays \['[ux]', '[ux]'\]: choose with"):
        read(path)
    assert np.array_equal(read(path, name="u"), U)
    save(path, {"x": X, "psi0": U})
    assert np.array_equal(read(path), U)


def test_matlab_structs_and_sparse_matrices(tmp_path):
    matrix = noise((4, 6)).real
    scipy.io.savemat(
        path := tmp_path / "u.mat", {"s": {"u": scipy.sparse.csc_array(matrix), "a": "b"}}
    )
    assert np.array_equal(read(path, box([4, 6], "periodic")), matrix)


def german(text):
    return text.replace(".", ",")


TABLES = {
    "one column": (saved(U.real), U.real),
    "one row": (saved(*U.real, delimiter=","), U.real),
    "NumPy's complex": (saved(U), U),
    "NumPy's complex with x": (saved(X, U, delimiter=","), U),
    "NumPy's header": (saved(X, U.imag, U.real, header="x Im Re"), U),
    "MATLAB's complex": ("\n".join(f"{u.real!s}{u.imag:+}i" for u in U), U),
    "Julia's complex": ("\n".join(f"{u.real!s} + {u.imag!s}im" for u in U.real + 2j), U.real + 2j),
    "Fortran's exponents": (saved(U.real).replace("e", "D"), U.real),
    "Re and Im": (saved(U.real, U.imag, delimiter="\t"), U),
    "x and values": (saved(X, U.real, delimiter="|"), U.real),
    "x, Re and Im": (saved(X, U.real, U.imag, delimiter=", "), U),
    "rounded x": (saved(X, U.real, fmt="%.2f %.17g"), U.real),
    "falling x": (saved(X[::-1], U.real[::-1]), U.real),
    "title and header": (
        "Run 7, 3 May\n\nx;Re(ψ);Im(ψ)\n" + saved(X, U.real, U.imag, delimiter=";"),
        U,
    ),
    "units": ("x,Im,Re\nm,-,-\n" + saved(X, U.imag, U.real, delimiter=","), U),
    "quotes": ('"x","u"\n' + saved(X, U.real, fmt='"%.17g","%.17g"'), U.real),
    "trailing separators": (saved(X, U.real, fmt="%.17g,%.17g,") + ",,\n", U.real),
    "decimal commas": ("x;u\n" + german(saved(X, U.real, delimiter=";")), U.real),
    "decimal commas and tabs": (german(saved(U.real, U.imag, delimiter="\t")), U),
    "quoted decimal commas": (
        german(saved(X, U.real, fmt='"%.17g"|"%.17g"')).replace("|", ","),
        U.real,
    ),
    "decimal commas alone": (german(saved(U.real / 50, fmt="%.20f")), U.real / 50),
    "Excel's hint": ("sep=;\n" + saved(X, U.real, delimiter=";"), U.real),
    "a column of text": (saved(X, U.real, fmt="%.17g;%.17g;good"), U.real),
    "text first": ("kind,x,u\n" + saved(X, U.real, fmt="run a,%.17g,%.17g"), U.real),
    "an occasional note": (
        "x,u,note\n" + saved(X, U.real, fmt="%.17g,%.17g,").replace(",\n", ",seen\n", 3),
        U.real,
    ),
    "dates beside the key's column": (
        "x,psi0,day\n" + saved(X, U.real, fmt="%.17g,%.17g,2024-05-03"),
        U.real,
    ),
    "a gap in another column": (
        "x,psi0,b\n" + saved(X, U.real, fmt="%.17g,%.17g,7")[:-2] + "N/A\n",
        U.real,
    ),
    "comments between rows": (saved(X, U.real).replace("\n", " # ok\n\n% next\n"), U.real),
    "the key's column": ("x,psi1,psi0\n" + saved(X, U.imag, U.real, delimiter=","), U.real),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(tmp_path, name):
    text, values = TABLES[name]
    np.testing.assert_allclose(read_text(tmp_path, text), values, 1e-15)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings(tmp_path, encoding, ending):
    text = ("x (µm)\tu\n" + saved(X, U.real, delimiter="\t")).replace("\n", ending)
    assert np.array_equal(read_text(tmp_path, text, encoding), U.real)


@given(
    st.lists(st.floats(-1e30, 1e30), min_size=12, max_size=12),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (" ", "."), (" ", ",")]),
    st.sampled_from(["%.17g", "%.18e"]),
)
def test_any_numbers_come_back(values, marks, spelling):
    separator, decimal = marks
    text = saved(X, values, fmt=spelling, delimiter="@", header="x@u", comments="")
    with tempfile.TemporaryDirectory() as folder:
        found = read_text(Path(folder), text.replace(".", decimal).replace("@", separator))
    assert np.array_equal(found, values)


AMBIGUOUS = "1,5\n2,25\n1,75\n" * 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (AMBIGUOUS, "the comma in '1,5' may be a decimal mark, or part two columns"),
        ("1,500;2\n" * 12, "the comma in '1,500' may be a decimal mark, or group thousands"),
        (saved(U.real, U.imag, U.real), "3 columns of values and no header"),
        ("a,b\n" + saved(U.real, U.imag, delimiter=","), r"holds the columns \['a', 'b'\]"),
        (
            saved(X + 0.2, U.real),
            "x column of u.csv has 12 values from -2.8 to 3.6.*not the grid's",
        ),
        (saved(np.arange(12), U.real), "x column of u.csv"),
        (saved(X, U.real) + "1 2 3\n", "line 13 has 3 columns"),
        (saved(U.real) + "nan\n", "line 13 has 'nan'"),
        ("nan\n" + saved(U.real), "line 1 is neither a header nor"),
        (saved(X, U.real, delimiter=";") + ";2\n", "line 13 has an empty cell"),
        ("", "no row of numbers"),
        ("x;u\nN/A;1.5\n" + saved(X, U.real, delimiter=";"), "line 2 is neither"),
        (saved(U.real) + "(0.5)\n", r"line 13 has '\(0.5\)'"),
        (saved(X, U.real, fmt="%g;%g V"), "line 1 has .* V', in a column that does not hold only"),
        ("x;u\n" + saved(X, fmt="%.17g;N/A"), "no column of numbers besides x"),
        ("x,a,b\n" + saved(X, X, X, delimiter=",") + "4,2,oops\n", r"columns \['a', 'b'\]"),
        ("x,u\n" + saved(X, U.real, delimiter=",") + "4,oops\n", "line 14 has 'oops'"),
        ("1" * 200_000 + "z\n", "no row of numbers"),
        ("1" + " " * 200_000 + "z,2\n" + saved(U.real) + "1 2\n", "line 14 has '1 2'"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path, text)


@coarse
@pytest.mark.parametrize(("decimal", "first"), [(",", 1.5), (".", 1 + 5j)])
def test_the_user_settles_an_ambiguity(tmp_path, decimal, first):
    (tmp_path / "u.txt").write_text(AMBIGUOUS)
    assert started(tmp_path, LINE, {"file": "u.txt", "decimal": decimal})[0] == pytest.approx(first)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [[4, 6], [3, 5, 4]], ids=str)
def test_a_row_for_each_point_in_any_order(tmp_path, cells):
    grid = box(cells, ["dirichlet", "periodic", "neumann"][: len(cells)])
    u, order = noise(grid.shape), np.random.default_rng(0).permutation(grid.size)
    columns = [
        column.ravel()[order] for column in np.broadcast_arrays(*grid.coords, u.real, u.imag)
    ]
    assert np.array_equal(read_text(tmp_path, saved(*columns), grid=grid), u)
    with pytest.raises(ValueError, match="order on the grid is ambiguous"):
        read_text(tmp_path, saved(*columns[-2:]), grid=grid)


def test_a_matrix_with_or_without_x(tmp_path):
    grid, u = box([4, 6], "periodic"), noise((4, 6))
    assert np.array_equal(read_text(tmp_path, saved(u), grid=grid), u)
    assert np.array_equal(read_text(tmp_path, saved(grid.coords[0], u), grid=grid), u)


@coarse
def test_a_table_with_the_end_point_of_the_period(tmp_path):
    (tmp_path / "u.dat").write_text(saved(np.linspace(-3, 4, 13), [*U, U[0]]))
    assert gap(started(tmp_path, LINE, "./u.dat"), U) < 1e-14


@pytest.mark.parametrize(
    ("name", "message"),
    [("u.xlsx", "unknown file type '.xlsx'"), ("u.mat", "as a MATLAB file"), ("v.csv", "no file")],
)
def test_files_that_cannot_be_read(tmp_path, name, message):
    for each in ("u.xlsx", "u.mat"):
        (tmp_path / each).write_text("not what it claims to be")
    with pytest.raises(ValueError, match=message):
        started(tmp_path, LINE, name)


@coarse
@pytest.mark.parametrize(("entry", "value"), [("2  # as in fit.csv", 2), ("run #1.csv", 3)])
def test_a_comment_is_not_taken_for_a_file(tmp_path, entry, value):
    (tmp_path / "run #1.csv").write_text("3\n" * 12)
    assert started(tmp_path, LINE, entry) == pytest.approx(value)


LONG = box([6000], "periodic")
LONG_U = noise(6000)
LONG_TABLES = {
    "plain": saved(LONG.coords[0], LONG_U.real, delimiter=","),
    "decimal commas": german(saved(LONG.coords[0], LONG_U.real, delimiter=";")),
    "quoted commas": german(saved(LONG.coords[0], LONG_U.real, fmt='"%.17g"|"%.17g"')).replace(
        "|", ","
    ),
    "complex": "\n".join(f"{u!s}+0i" for u in LONG_U.real),
    "text": "x,u,note\n" + saved(LONG.coords[0], LONG_U.real, fmt="%.17g,%.17g,fine"),
    "comments": saved(LONG_U.real).replace("\n", " # ok\n"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LONG_TABLES)
def test_numpy_parses_the_body_and_does_so_once(tmp_path, monkeypatch, name):
    reads = []
    read_body = body.BodyReader.read
    monkeypatch.setattr(body.BodyReader, "_in_python", lambda *_: pytest.fail("in Python"))
    monkeypatch.setattr(body.BodyReader, "read", lambda *a: reads.append(a) or read_body(*a))
    (tmp_path / "u.csv").write_text(LONG_TABLES[name])
    with pytest.warns(nl.AccuracyWarning):
        assert gap(started(tmp_path, LONG, "u.csv"), LONG_U.real) < 1e-13
    assert len(reads) == 1


def test_a_late_line_decides_the_dialect_and_is_named_if_it_is_damaged(tmp_path):
    found = read_text(tmp_path, "100000000000000000\n" * 5999 + "2,5e0\n", grid=LONG)
    assert (found[0], found[-1]) == (1e17, 2.5)
    with pytest.raises(ValueError, match="line 6001 has 'inf'"):
        read_text(tmp_path, saved(LONG_U.real) + "inf\n", grid=LONG)


def test_a_text_that_is_too_large_is_named(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(body.BodyReader, "read", exhausted)
    with pytest.raises(MemoryError, match=r"not enough memory to read .*u\.csv"):
        read_text(tmp_path, saved(X))
    monkeypatch.setattr(table, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match=r"u\.csv is over .* the limit for text"):
        read_text(tmp_path, saved(X))


PLANE = box([4, 6], "periodic")
A = noise((4, 6)).real


def test_links_are_followed_and_a_broken_one_is_not_passed_over(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["psi"] = A
        file["last"] = h5py.SoftLink("/psi")
        file.create_group("loop")["back"] = h5py.SoftLink("/")
    assert np.array_equal(read(tmp_path / "data.h5", PLANE), A)
    assert np.array_equal(read(tmp_path / "data.h5", PLANE, name="last"), A)
    with h5py.File(path := tmp_path / "start.h5", "w") as file:
        file["psi0"], file["other"] = h5py.ExternalLink("data.h5", "psi"), 2 * A
    assert np.array_equal(read(path, PLANE), A)
    (tmp_path / "data.h5").unlink()
    with pytest.raises(ValueError, match=r"cannot read 'psi0' in start\.h5: it is a link"):
        read(path, PLANE)


def cell_of(*entries):
    cell = np.empty((1, len(entries)), object)
    for n, entry in enumerate(entries):
        cell[0, n] = entry
    return cell


def save_cells_v73(path, variables):
    """Write cells as references into #refs#, as MATLAB does."""
    save_v73(path, {name: value for name, value in variables.items() if np.isscalar(value)})
    with h5py.File(path, "r+") as file:
        for name, cell in variables.items():
            if not np.isscalar(cell):
                entries = [
                    file.create_dataset(f"#refs#/{name}{n}", data=e.T)
                    for n, e in enumerate(cell.flat)
                ]
                file.create_dataset(
                    name, data=[[entry.ref] for entry in entries], dtype=h5py.ref_dtype
                )
                file[name].attrs["MATLAB_class"] = np.bytes_("cell")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_cells_v73])
def test_matlab_cells(tmp_path, save):
    save(path := tmp_path / "u.mat", {"Phi": cell_of(A)})
    assert np.array_equal(read(path, PLANE), A)
    save(path, {"Phi": cell_of(A), "Beta": 250.0})
    with pytest.raises(ValueError, match="holds the arrays"):
        read(path, PLANE)
    assert np.array_equal(read(path, PLANE, name="Phi"), A)
    save(path, {"Phi": cell_of(A, 2 * A)})
    assert np.array_equal(read(path, PLANE, name="Phi{2}"), 2 * A)


def test_a_sparse_matrix_and_an_object_of_matlab_73(tmp_path):
    save_v73(path := tmp_path / "u.mat", {"other": 2 * A})
    sparse = scipy.sparse.csc_matrix(A * (A > 0))
    with h5py.File(path, "r+") as file:
        group = file.create_group("psi0")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(4))
        group["data"], group["ir"], group["jc"] = sparse.data, sparse.indices, sparse.indptr
    assert np.array_equal(read(path, PLANE), A * (A > 0))
    with h5py.File(path, "r+") as file:
        del file["psi0"]
        file["T"] = np.arange(6, dtype=np.uint32)
        file["T"].attrs["MATLAB_class"] = np.bytes_("table")
    with pytest.raises(ValueError, match=r"holds the arrays \['other', 'T'\]"):
        read(path, PLANE)
    with pytest.raises(ValueError, match="it is a MATLAB table"):
        read(path, PLANE, name="T")


def test_packed_and_missing_values_of_netcdf(tmp_path):
    import xarray

    values = np.where(X > 3, np.nan, 5 + U.real)
    packing = {"dtype": "int16", "scale_factor": 1e-3, "add_offset": 5.0, "_FillValue": -32767}
    data = xarray.Dataset({"psi0": ("x", values)})
    data.to_netcdf(tmp_path / "u.nc", engine="h5netcdf", encoding={"psi0": packing})
    np.testing.assert_allclose(read(tmp_path / "u.nc"), values, atol=5.1e-4)


def test_big_endian_numbers(tmp_path):
    header = np.array([1000, 1, 1, 0, 2], ">i4").tobytes() + b"v\0"
    (tmp_path / "u.mat").write_bytes(header + np.array(-1, ">f8").tobytes())
    assert read(tmp_path / "u.mat") == -1
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file["a"], file["b"] = np.array(-1, ">f8"), U.astype(">c16")
    assert read(tmp_path / "u.h5", name="a") == -1
    assert np.array_equal(read(tmp_path / "u.h5", name="b"), U)


SAVERS = {
    "u.mat": lambda path, u: scipy.io.savemat(path, {"u": u}),
    "u73.mat": lambda path, u: save_v73(path, {"u": u}),
    "u.npz": lambda path, u: np.savez_compressed(path, u=u),
    "u.npy": lambda path, u: np.save(path, np.asfortranarray(u)),
}


@pytest.mark.parametrize("file", SAVERS)
def test_one_column_or_plane_and_the_order_of_meshgrid(tmp_path, file):
    path, u = tmp_path / file, noise((6, 4, 5))
    SAVERS[file](path, u)
    assert np.array_equal(read(path, name="u(:, 2, end)"), u[:, 1, -1])
    assert np.array_equal(read(path, PLANE, name="u[-2, :, :]"), u[-2])
    assert np.array_equal(read(path, PLANE, name="[:, :, 0]", transpose=True), u[:, :, 0].T)
    assert np.array_equal(read(path, box([4, 6, 5], "periodic"), transpose=True), u.swapaxes(0, 1))
    for name, message in [("u(:, 0, 1)", "count from 1"), ("u(:, 1)", "shape"), ("[1:3]", "only")]:
        with pytest.raises(ValueError, match=message):
            read(path, name=name)


@coarse
def test_a_case_picks_and_transposes_and_reports_a_wrong_shape(tmp_path):
    (tmp_path / "u.txt").write_text(saved(A.T))
    assert gap(started(tmp_path, PLANE, {"file": "u.txt", "transpose": True}), A) < 1e-14
    assert np.array_equal(read(tmp_path / "u.txt", name="(:, 3)"), A[2])
    (folder := tmp_path / "second").mkdir()
    np.save(folder / "u.npy", noise((21, 12)))
    with pytest.raises(ValueError, match=r"initial.psi0 has shape \(21, 12\) in u.npy.*an index"):
        started(folder, LINE, "u.npy")


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("file", ["u.npz", "packed.npz", "u.npy", "u.h5"])
@pytest.mark.parametrize("cut", [False, True], ids=["flipped", "cut"])
def test_a_damaged_file_is_named_and_leaves_no_run_behind(tmp_path, file, cut):
    path, grid, u = tmp_path / file, box([2048], "periodic"), np.arange(2048.0) % 7
    if file == "u.h5":
        with h5py.File(path, "w") as opened:
            opened.create_dataset("u", data=noise(2048), compression="gzip")
    else:
        {"u.npz": np.savez, "packed.npz": np.savez_compressed, "u.npy": np.save}[file](path, u)
    data = bytearray(path.read_bytes())
    data[20 if file == "u.npy" and not cut else len(data) * 2 // 3] ^= 0x55
    path.write_bytes(data[: len(data) // 2 + 3] if cut else data)
    with pytest.raises(ValueError, match=rf"cannot read .*{file}"):
        started(tmp_path, grid, file)
    assert started(tmp_path, grid, "2") == pytest.approx(2)
