"""Print the lowest version of each dependency that pyproject.toml allows, for `pip install -r`."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    optional = [*extras["cluster"], *extras["parquet"], *extras["plot"]]
    for requirement in project["dependencies"] + optional:
        print(requirement.replace(">=", "=="))
