"""Nothing drops out of the wheel. `.ci/installs` goes on to install it and solve with it."""

import tomllib
from fnmatch import fnmatch
from pathlib import Path

from tests.support import ROOT

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def test_every_source_file_is_in_a_listed_package_or_its_data():
    patterns, left_out = ["*.py", *SETUP["package-data"]["*"]], []
    for name, folder in SETUP["package-dir"].items():
        for path in (ROOT / folder).rglob("*"):
            parts = path.relative_to(ROOT / folder).parts
            if path.is_dir() or "__pycache__" in parts:
                continue
            packed = any(
                ".".join([name, *parts[:depth]]) in SETUP["packages"]
                and len(Path(pattern).parts) == len(parts) - depth
                and fnmatch("/".join(parts[depth:]), pattern)
                for depth in range(len(parts))
                for pattern in patterns
            )
            if not packed:
                left_out.append(path)
    assert left_out == []
