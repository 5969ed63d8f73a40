"""The generated parts of the manual: the options from their declarations, and Python's names from their docstrings."""

import inspect
import re
from collections import defaultdict
from pathlib import Path
from typing import get_args

import pyrel
from pyrel import cli
from pyrel.io.diagnosis import CheckParameters
from pyrel.jobs import commands, job_named
from pyrel.jobs.common.result import OptionalTable
from pyrel.settings import REQUIRED, Form, declared
from pyrel.study.options import RUNNING, class_options, options_of

MARK = "<!-- `make manual` writes the rest of this page. -->\n"


def with_reference(page, text):
    make = {"options.md": _options, "python.md": _python}.get(page.name)
    return text if make is None else text.partition(MARK)[0] + MARK + "\n" + "\n\n".join(make()) + "\n"


def _table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def _flag(each):
    if each.plain_type is bool and each.default is None:
        return "`--{0}`, `--no-{0}`".format(each.name.replace("_", "-"))
    return f"`--{each.name.replace('_', '-')}`" if each.setting.group else f"`{each.name.upper()}`"


def _row(name, each):
    value = each.default
    default = f"`{value}`" if isinstance(value, str | Path) else f"{value:g}" if isinstance(value, int | float) else ""
    default = "required" if value is REQUIRED else ("off", "on")[value] if isinstance(value, bool) else default
    choices = ", ".join(f"`{choice}`" for choice in each.setting.choices or ())
    return [name, default, each.setting.help + f" The choices are {choices}." * bool(choices)]


def _flags_of(name):
    if name == "check":
        return {**declared(CheckParameters), "quiet": RUNNING["quiet"]}
    job = job_named(name)
    return {
        key: each for key, each in options_of(job).items() if key not in ("scheduler", "checkpoint") or job.takes(key)
    }


def _options():
    headings, common, groups = ["Option", "Default", "Meaning"], _flags_of("assign"), defaultdict(list)
    for each in common.values():
        groups[each.setting.group or "Arguments"].append(_row(_flag(each), each))
    yield f"## `assign`\n\n{commands()['assign']}"
    for group, rows in groups.items():
        yield f"### {group}\n\n{_table(headings, rows)}"
    for name, purpose in (commands() | {"check": cli._CHECK}).items():
        if name == "assign":
            continue
        own = _flags_of(name)
        same = [key for key, each in own.items() if key in common and _row("", each) == _row("", common[key])]
        lacking = [key for key in common if key not in own]
        listed = ", ".join(_flag(common[key]) for key in min(same, lacking, key=len))
        if len(same) <= len(lacking):
            yield f"## `{name}`\n\n{purpose} It shares these options with `assign`: {listed}."
        else:
            yield f"## `{name}`\n\n{purpose} It takes all options of `assign`{f', except {listed}' * bool(lacking)}."
        if rows := [_row(_flag(each), each) for key, each in own.items() if key not in same]:
            yield _table(headings, rows)
    for function in (cli.report, cli.run, cli.example):
        yield f"## `{function.__name__}`\n\n{function.__doc__}"
        yield _table(["Option", "Meaning"], map(_typer_row, inspect.signature(function).parameters.values()))
    for title, keys in (("classes", class_options()), ("periods", pyrel.Period), ("scheme", pyrel.Scheme)):
        keys = keys if isinstance(keys, dict) else declared(keys)
        rows = [_row(f"`{key}`", each) for key, each in keys.items() if each.form is not Form.PYTHON]
        yield f"## The keys of a `[[{title}]]` table\n\n{_table(['Key', *headings[1:]], rows)}"


def _typer_row(parameter):
    option = get_args(parameter.annotation)[1]
    if type(option).__name__ == "ArgumentInfo":
        return [f"`{option.metavar}`", option.help]
    flag = option.default if isinstance(option.default, str) else f"--{parameter.name.replace('_', '-')}"
    return [f"`{flag}`", option.help]


def _python():
    jobs = {job_named(name).function: name for name in commands()}
    groups = defaultdict(list)
    for name in sorted(pyrel.__all__, key=str.lower):
        thing = getattr(pyrel, name)
        module = thing.__module__
        group = "Results" if module.endswith("result") else "Jobs" if ".jobs." in module else "Files and reports"
        group = (
            "Input"
            if module.startswith(("pyrel.network", "pyrel.uncertainty")) or name in ("Period", "Scheme")
            else group
        )
        group = "Results" if name == "Sensitivities" else "Errors" if module == "pyrel.errors" else group
        groups[group].append((name, thing))
    for group in ("Input", "Jobs", "Results", "Files and reports", "Errors"):
        yield f"## {group}"
        for name, thing in groups[group]:
            yield f"### `{name}`"
            built = group not in ("Results", "Errors")
            if built:
                yield f"    pyrel.{name}{_signature(thing)}"
            if not built and (bases := [base for base in thing.__mro__[1:] if base.__name__ in pyrel.__all__]):
                yield f"It has all that a [`{bases[0].__name__}`](#{bases[0].__name__.lower()}) has."
            yield from _sections(inspect.getdoc(thing), jobs.get(thing), _long(thing) if built else False)
            if inspect.isclass(thing) and (rows := list(_members(thing))):
                yield _table(["Member", "Meaning"], rows)


def _long(thing):
    """A job has too many options to repeat, and the reference of options has them."""
    return len(inspect.signature(thing).parameters) > 20


def _signature(thing, drop=0):
    own = list(inspect.signature(thing).parameters.values())[drop:]
    if _long(thing):
        return f"({', '.join([each.name for each in own if each.kind is not each.KEYWORD_ONLY] + ['**options'])})"
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in own]))


def _sections(docstring, job, is_long):
    """Google's sections, as Markdown."""
    for section in docstring.split("\n\n"):
        heading, _, body = section.partition("\n")
        entries = [" ".join(each.split()) for each in re.split(r"\n(?=    \S)", body)]
        if heading == "Args:" and is_long:
            yield f"Its options are [those of `pyrel {job or 'assign'}`](options.md#{job or 'assign'})" + (
                "." if job else " that apply. `help` lists them."
            )
        elif heading in ("Args:", "Attributes:"):
            rows = [[f"`{name}`", text] for name, _, text in (each.partition(": ") for each in entries)]
            yield _table([heading[:-2].replace("Arg", "Argument"), "Meaning"], rows)
        elif heading in ("Returns:", "Raises:", "Warns:"):
            yield f"**{heading}** {' '.join(entries)}"
        elif heading == "Example:":
            yield body
        else:
            yield section


def _members(kind):
    """Those that no public base class has."""
    bases = [base for base in kind.__mro__[1:] if base.__name__ in pyrel.__all__ or base.__module__ == "builtins"]
    for name in dir(kind):
        if name.startswith("_") or name == "link_times" or any(hasattr(base, name) for base in bases):
            continue
        member = inspect.getattr_static(kind, name)
        own = (
            isinstance(member, property | classmethod | OptionalTable)
            or hasattr(member, "func")
            or inspect.isfunction(member)
        )
        if own and member.__doc__:
            called = inspect.isroutine(member) and not isinstance(member, OptionalTable) and not hasattr(member, "func")
            arguments = _signature(getattr(kind, name), inspect.isfunction(member)) if called else ""
            yield [f"`{name}{arguments}`", " ".join(inspect.cleandoc(member.__doc__).split("\n\n")[0].split())]
