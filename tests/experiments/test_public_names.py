import ast
from pathlib import Path

import pytest

import experiments
import jda

PUBLIC = {*jda.__all__, "__version__", "core", *(f"core.{name}" for name in jda.core.__all__)}


def private_names(source):
    """Return what a script takes from jda, by import or by attribute, that is not public."""
    used = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            used |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("jda", "jda.core"):
            used.add(ast.unparse(node))
    return {name[4:] for name in used if name.startswith("jda.")} - PUBLIC


def test_the_scripts_use_public_names_only():
    scripts = list(Path(experiments.__file__).parent.rglob("*.py"))
    found = {path.name: private_names(path.read_text(encoding="utf-8")) for path in scripts}
    assert "gain_map.py" in found and not {name: used for name, used in found.items() if used}


@pytest.mark.parametrize(
    "source",
    [
        "import jda.plots.designs",
        "from jda import bounds",
        "from jda.api import design",
        "jda.grids.mesh",
    ],
)
def test_a_private_name_is_noticed(source):
    assert private_names(source)
