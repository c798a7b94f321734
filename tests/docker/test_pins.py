import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())

LINKS = [
    wanted
    for extra in ("opcua", "modbus", "mqtt")
    for wanted in PROJECT["project"]["optional-dependencies"][extra]
]


@pytest.mark.parametrize(
    ("file", "wanted"),
    [
        ("requirements.txt", PROJECT["project"]["dependencies"] + LINKS),
        ("requirements-build.txt", PROJECT["build-system"]["requires"]),
    ],
)
def test_the_image_pins_what_the_project_requires(file, wanted):
    pins = dict(line.split("==") for line in (ROOT / "docker" / file).read_text().splitlines())
    for requirement in map(Requirement, wanted):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
