from tests.test_layout import PACKAGE, imports

# Each may import only itself and those of an earlier stage.
STAGES = [
    {"errors", "limits"},
    {"cells"},
    {"tables", "raw_series"},
    {"times", "units"},
    {"series"},
    {"profiles", "forecasts"},
]


def test_imports_point_one_way():
    stage = {part: at for at, parts in enumerate(STAGES) for part in parts}
    folder = PACKAGE / "datafiles"
    for path in set(folder.rglob("*.py")) - {folder / "__init__.py"}:
        own = path.relative_to(folder).parts[0].removesuffix(".py")
        used = {name.split(".")[2] for name in imports(path) if name.startswith("jaxde.datafiles.")}
        assert not [part for part in used - {own} if stage[part] >= stage[own]], path
