"""What a user reads of the public names, and the rules that keep the packages apart."""

import ast
import doctest
import inspect
import re
from collections import defaultdict
from pathlib import Path

import pandas as pd
import pytest

import pyrel
from pyrel.jobs import JOBS
from tests.support import assert_same_answer, small_city, two_routes

SOURCE = Path(__file__).parents[1] / "src" / "pyrel"
WITH_EXAMPLES = "assign appraise calibrate simulate route demand_limit tolls closures compare sweep"
WITH_EXAMPLES += " Period Network Demand VehicleClass Lognormal Empirical"
MADE_BY_JOBS = re.compile(r"\w*Result|Comparison|Sensitivities|DemandLimit|InputError|PyrelWarning")


def documented():
    for name in pyrel.__all__:
        found = getattr(pyrel, name)
        if not MADE_BY_JOBS.fullmatch(name):
            yield name, found
        for own, member in vars(found).items() if inspect.isclass(found) else ():
            is_shown = not own.startswith("_") and own != "link_times"  # that is for the engine
            if is_shown and (inspect.isfunction(member) or isinstance(member, classmethod)):
                yield f"{name}.{own}", getattr(found, own)


@pytest.mark.parametrize(("name", "found"), list(documented()), ids=lambda each: each if isinstance(each, str) else "")
def test_parameters_results_and_errors_are_documented(name, found):
    text, signature = inspect.getdoc(found), inspect.signature(found)
    arguments = re.search(r"(?s)\nArgs:\n(.*?)(\n\n|$)", text)
    listed = re.findall(r"(?m)^    (\w+): \S", arguments[1]) if arguments else []
    assert sorted(listed) == sorted(own for own in signature.parameters if own not in ("self", "_", "__"))
    assert "\nRaises:\n" in text
    returns = not inspect.isclass(found) and str(signature.return_annotation) not in ("None", "typing.NoReturn")
    assert ("\nReturns:\n" in text) == returns


@pytest.mark.parametrize("name", WITH_EXAMPLES.split())
def test_the_examples_in_docstrings_are_true(name):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(pyrel, name)), {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert (failed, bool(attempted)) == (0, True)


def test_a_models_settings_are_keywords_of_a_job():
    network, demand = small_city(1000, 24)
    whole = pyrel.assign(network, demand, uncertainty=pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.2), risk_sd=1)
    assert whole.summary["trip_time_sd"] > 0
    for given in ({"demand_cv": 0.1}, {"uncertainty": pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.5)}):
        assert_same_answer(pyrel.assign(network, demand, capacity_cv=0.2, risk_sd=1, **given), whole)
    assert inspect.signature(pyrel.closures).parameters["demand_cv"].default is None
    with pytest.raises(TypeError, match=r"assign\(\) got an unexpected keyword argument 'demand_vc'"):
        pyrel.assign(network, demand, demand_vc=0.1)
    with pytest.raises(pyrel.InputError, match="demand_cv is for --uncertainty lognormal, and does not work with wear"):
        pyrel.assign(network, demand, uncertainty="wear", demand_cv=0.1)


def test_the_commands_extra_tables_can_be_asked_for_in_python():
    result = pyrel.assign(*two_routes(), demand_cv=0.1, select_links=iter([2]), covariance="all", gap=1e-12)
    assert result.tables["selected_od"].share.tolist() == pytest.approx([1 / 3])
    assert result.tables["covariance"].flow.tolist() == pytest.approx([400, 200, 200, 100])
    pd.testing.assert_frame_equal(result.tables["links"], result.links)


def modules():
    for path in SOURCE.rglob("*.py"):
        parts = path.relative_to(SOURCE).with_suffix("").parts
        yield "/".join(parts[:2] if parts[0] == "jobs" else parts[:1]), path, ast.parse(path.read_text("utf-8"))


def test_no_package_reaches_into_anothers_private_names():
    defined, used = defaultdict(set), []
    for package, path, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                defined[package].add(node.target.id)
            elif isinstance(node, ast.ImportFrom):
                used += [(package, path.name, each.name) for each in node.names]
            elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "self":
                defined[package].add(node.attr)
            elif isinstance(node, ast.Attribute):
                used.append((package, path.name, node.attr))
    of_python = {"_replace", "_asdict", "_fields", "_make", "_getframe"}
    reaches = [each for each in used if re.match("_[^_]", each[2]) and each[2] not in defined[each[0]] | of_python]
    assert reaches == []


def test_only_a_jobs_own_package_and_the_list_know_its_name():
    words = JOBS.keys() - {"assign", "route"}  # a study that names no job is of the first; the second is a common word
    for package, path, tree in modules():
        if package.split("/")[0] in ("cli", "study", "report", "io", "equilibrium") or package == "jobs/common":
            texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
            side_file = {"tolls"} if path.parts[-2:] == ("gmns", "side_files.py") else set()  # tolls.csv, not the job
            assert not texts & words - side_file, path
