"""The lock file has a version of everything that pyproject.toml asks for, and of all that those need in turn."""

import re
import tomllib
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
LINES = [line for line in (ROOT / "requirements.lock").read_text("utf-8").splitlines() if not line.startswith("#")]
PYTHONS = ("3.11", "3.12", "3.13", "3.14")


def applies(requirement, **environment):
    return not requirement.marker or requirement.marker.evaluate({"extra": ""} | environment)


def unmet(requirements, **environment):
    pins = (pin for pin in map(Requirement, LINES) if applies(pin, **environment))
    locked = {canonicalize_name(pin.name): next(iter(pin.specifier)).version for pin in pins}
    return [
        str(each)
        for each in map(Requirement, requirements)
        if applies(each, **environment)
        and not ((version := locked.get(canonicalize_name(each.name))) and each.specifier.contains(version, True))
    ]


def test_every_line_is_one_version_and_names_no_index():
    assert [line for line in LINES if not re.fullmatch(r"[a-z0-9-]+==[\w.]+( ; [^/@]+)?", line)] == []


@pytest.mark.parametrize("python", PYTHONS)
def test_the_lock_satisfies_the_project(python):
    groups = [each for name, each in PROJECT["dependency-groups"].items() if name != "lock"]
    lists = [PROJECT["build-system"]["requires"], PROJECT["project"]["dependencies"], *groups]
    wanted = [each for own in (*lists, *PROJECT["project"]["optional-dependencies"].values()) for each in own]
    assert unmet(wanted, python_version=python, python_full_version=f"{python}.0") == [], "run: make lock LOCK_ARGS="


def test_the_lock_has_all_that_its_installed_packages_need():
    needed = []
    for pin in filter(applies, map(Requirement, LINES)):
        try:
            installed = distribution(pin.name)
        except PackageNotFoundError:
            continue
        needed += (installed.requires or []) * pin.specifier.contains(installed.version)
    assert needed
    assert unmet(needed) == []
