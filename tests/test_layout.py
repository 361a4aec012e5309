import ast
import graphlib
import re
from collections import Counter, defaultdict
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "jaxde"
# Each may import only those after it. Private modules at the top level come last.
LAYERS = [
    "cli",
    "tuning",
    "analysis",
    "reservoir",
    "datafiles",
    "study",
    "functions",
    "qp",
    "solver",
    "search",
    "native",
    "problem",
    "parts",
    "algorithms",
    "operators",
    "machine",
    "xla",
    "internals",
]
MODULES = list(PACKAGE.rglob("*.py"))
OF_NAMED_TUPLES = {"_replace", "_asdict", "_fields", "_make"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def depth(name):
    return len(LAYERS) if name.startswith("_") else LAYERS.index(name.removesuffix(".py"))


def test_imports_point_down():
    upwards = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in PACKAGE.rglob("*.py")
        if not (layer := path.relative_to(PACKAGE).parts[0]).startswith("__")
        for name in imports(path)
        if name.startswith("jaxde.") and depth(name.split(".")[1]) < depth(layer)
    ]
    assert not upwards


def test_there_is_no_circle_of_imports():
    """Imports inside functions count too, and so do those for type checkers."""
    names = (at.relative_to(PACKAGE.parent).with_suffix("").parts for at in MODULES)
    modules = dict(zip(map(".".join, names), MODULES, strict=True))
    needs = {
        module: {part for name in imports(path) for part in (name, name.rpartition(".")[0])}
        for module, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(needs).static_order()) >= modules.keys()


def test_no_two_files_share_a_name():
    counts = Counter(path.name for path in MODULES if path.name != "__init__.py")
    assert not [name for name, count in counts.items() if count > 1]


def test_no_folder_has_more_than_25_files():
    counts = Counter(path.parent for path in MODULES)
    assert not [folder for folder, count in counts.items() if count > 25]


def test_no_two_classes_share_a_name():
    """Each built-in rule's module has its `Parameters`."""
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in MODULES)
    counts = Counter(
        one.name for tree in trees for one in tree.body if isinstance(one, ast.ClassDef)
    )
    assert [name for name, count in counts.items() if count > 1] == ["Parameters"]


def test_only_one_folder_uses_jaxs_internals():
    internal = r"jax\.(_src|extend|core|experimental|interpreters)\b|\"xla_|/jax/"
    of_a_trace = r"\.(eqns|invars|outvars|consts|primitive|aval)\b"
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in MODULES
        if re.search(f"{internal}|{of_a_trace}", path.read_text(encoding="utf-8"))
    }
    assert users == {"internals"}


def test_ctrl_c_is_turned_into_a_result_in_one_place():
    makers = [path.name for path in MODULES if "Interrupted(" in path.read_text(encoding="utf-8")]
    assert makers == ["driver.py"]


def test_the_rooms_of_reservoir_open_one_way():
    rooms = ["case", "water", "rules", "solving", "advising"]
    for at, room in enumerate(rooms):
        paths = (PACKAGE / "reservoir" / room).glob("*.py")
        used = {name.split(".")[2] for p in paths for name in imports(p) if ".reservoir." in name}
        assert not used & set(rooms[at + 1 :])


def test_datafiles_know_nothing_of_the_rest():
    used = {name for path in (PACKAGE / "datafiles").rglob("*.py") for name in imports(path)}
    assert not [name for name in used if re.match(r"jax\b|jaxde\.(?!_|datafiles)", name)]


def underscore_names(path):
    """Those that a file defines, and those that it takes from another object or module."""
    defined, taken = set(), {name.rpartition(".")[2] for name in imports(path)}
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute):
            own = isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")
            (defined if own else taken).add(node.attr)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
    return defined, {name for name in taken if re.match(r"_[a-zA-Z]", name)} - OF_NAMED_TUPLES


def test_no_folder_uses_the_underscore_names_of_another():
    defined, taken = defaultdict(set), defaultdict(set)
    for path in PACKAGE.glob("*/**/*.py"):
        folder, names = path.relative_to(PACKAGE).parts[0], underscore_names(path)
        defined[folder] |= names[0]
        taken[folder] |= names[1]
    ours = set().union(*defined.values())
    assert {(at, name) for at in taken for name in (taken[at] - defined[at]) & ours} == set()
