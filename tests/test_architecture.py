"""The package is what docs/architecture.md says it is."""

import ast
import re

import fastnlsw as nl
from common import ROOT
from fastnlsw.compiled.cache import compiled_sources
from fastnlsw.integrators.methods import INTEGRATORS
from fastnlsw.stepping import arguments

PACKAGE = ROOT / "fastnlsw"
TREES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")
}
#: Members of NumPy's and Numba's classes, and of named tuples.
FOREIGN = {"_asdict", "_replace", "_fields", "_cache", "_reduce", "_rebuild", "_getframe"}
FOREIGN |= {"_data_layout", "_module_pass_manager"}


def imports(path):
    """Yield the parts of each name that a module imports from the package."""
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = [*path.parts[: -node.level], *(node.module or "").split(".")]
            yield from ([part for part in module if part] + [each.name] for each in node.names)


def test_imports_follow_the_rows_in_the_docs():
    rows = re.findall(
        r"^\| (\d+) \|([^|]*)\|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M
    )
    row = {name: int(number) for number, names in rows for name in re.findall(r"`(\w+)", names)}
    assert set(row) == {path.parts[0].removesuffix(".py") for path in TREES}
    for path in TREES:
        for name in imports(path):
            assert row[name[0]] <= row[path.parts[0].removesuffix(".py")], (path, name)


def test_an_integrators_folder_is_known_only_to_the_list_of_methods():
    folders = {path.parts[1] for path in TREES if path.match("integrators/*/*.py")}
    users = {
        path.as_posix()
        for path in TREES
        for name in imports(path)
        if name[0] == "integrators" and name[1] in folders and name[1] not in path.parts
    }
    assert users == {"integrators/methods.py", "drivers/paper.py"}  # The paper rounds the weights.


def test_nothing_outside_the_integrators_knows_a_methods_name_or_its_harmonics():
    """Docstrings may explain them to users, and the stored formats have them as keys."""
    allowed = {"aliases.py", "runs/output/recorder.py", "control/format_2.py"}
    for path, tree in TREES.items():
        if path.parts[0] in ("integrators", "domain") or path.as_posix() in allowed:
            continue
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant):
                assert node.value not in INTEGRATORS, path
            name = getattr(node, "attr", None) or getattr(node, "id", "")
            assert "harmonic" not in name.lower(), path


def test_only_the_equations_own_methods_change_it():
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            is_target = isinstance(getattr(node, "ctx", None), ast.Store)
            if is_target and path.parts[0] != "standing":  # Its `equation` is a `Stationary`.
                assert not re.search(r"equation\.\w", ast.unparse(node).split("[")[0]), path


def test_no_module_uses_anothers_underscore_members():
    def is_private(name):
        return name.startswith("_") and not name.endswith("__")

    for path, tree in TREES.items():
        nodes = list(ast.walk(tree))
        own = {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        members = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in members if ast.unparse(node.value) == "self"}
        assert {node.attr for node in members if is_private(node.attr)} <= own | FOREIGN, path
        assert not [name for name in imports(path) if is_private(name[-1])], path


def test_the_cache_watches_every_file_with_compiled_code():
    marks = re.compile(r"^@(\w*kernel|inline|piece|intrinsic)$|: View\b", re.M)
    compiled = {
        PACKAGE / path for path in TREES if marks.search((PACKAGE / path).read_text("utf-8"))
    }
    assert len(compiled) > 10
    assert compiled <= set(compiled_sources())


def test_every_option_has_a_default_and_is_documented():
    assert tuple(arguments.DEFAULTS) == arguments.NAMES
    for name in arguments.NAMES:
        assert f" {name}: " in nl.Stepper.__doc__
        assert f"`{name}`" in (ROOT / "docs/options.md").read_text("utf-8")
