"""Algorithm plugins that a command finds through their entry points, without touching the venv."""

import os
import shutil
import tomllib
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "algorithm_plugin"


def environment_with_plugins(folder):
    """With the example as its pyproject.toml declares it, `missing`, and `wrong`."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())
    for module in project["tool"]["hatch"]["build"]["targets"]["wheel"]["include"]:
        shutil.copy(EXAMPLE / module, folder)
    (folder / "wrong_plugin.py").write_text("def lowest(problem): return range(problem.demand)")
    points = {
        **project["project"]["entry-points"]["guardband.algorithms"],
        "missing": "no_such_module:function",
        "wrong": "wrong_plugin:lowest",
    }
    metadata = folder / "plugins-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: plugins\nVersion: 1.0\n")
    lines = [f"{name} = {target}" for name, target in points.items()]
    (metadata / "entry_points.txt").write_text("\n".join(["[guardband.algorithms]", *lines]))
    return {**os.environ, "PYTHONPATH": str(folder)}
