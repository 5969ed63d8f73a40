"""Commands whose arguments and flags are made from declared options."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import typer
from pydantic import ValidationError

from pyrel.cli.terminal import say
from pyrel.errors import InputError, counted
from pyrel.io.diagnosis import CheckParameters, check
from pyrel.jobs.common.record import Job
from pyrel.settings import REQUIRED, Declared, Form, declared
from pyrel.study.file import Study, value_of
from pyrel.study.options import RUNNING, checked, checked_for, complaint, is_path, options_of
from pyrel.uncertainty import MODELS

_choice_of: Any = Literal.__getitem__


def job_command(job: Job, run: Callable[[Study], None]) -> Callable[..., None]:
    options = {
        name: each
        for name, each in options_of(job).items()
        if name not in ("scheduler", "checkpoint") or job.takes(name)
    }
    # Models may give one name different types. Then the flag takes text, which is read as `--set` reads it.
    by_model = [options_of(job, model) for model in MODELS]
    mixed = {name for name, each in options.items() if any(_type_of(own[name]) != _type_of(each) for own in by_model)}

    def command(**values: Any) -> None:
        values |= {name: value_of(values[name]) for name in mixed if values[name] is not None}
        try:
            study = Study(job, checked_for(job, values))
        except ValidationError as error:
            raise _refusal(job.name, options, error) from None
        run(study)

    return _with_signature(command, options, mixed)


def check_command() -> Callable[..., None]:
    options = {**declared(CheckParameters), "quiet": RUNNING["quiet"]}

    def command(**values: Any) -> None:
        try:
            arguments = dict(checked(options, values))
        except ValidationError as error:
            raise _refusal("check", options, error) from None
        quiet, found = arguments.pop("quiet"), check(**arguments)
        for line in [] if quiet else found.facts:
            say(line)
        for label, lines in (("Warning", found.warnings), ("Problem", found.problems)):
            for line in lines:
                say(f"{label}: {line}")
        if found.problems:
            raise InputError(f"{counted(len(found.problems), 'problem')} would stop a job")
        if not quiet:
            say("No problems found.")

    return _with_signature(command, options, set())


def _refusal(name: str, options: Mapping[str, Declared], error: ValidationError) -> InputError:
    key, cause = complaint(name, options, error)
    return InputError(f"{_flag(key)}: {cause}")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _type_of(each: Declared) -> Any:
    """What typer converts the text to."""
    if each.setting.choices is not None and each.form in (None, Form.MODEL, Form.TEXT):
        return _choice_of(tuple(each.setting.choices))
    if each.form is Form.RECORDS:
        return list[Path]
    if is_path(each):
        return Path
    return str if each.form or each.setting.word_for_none else each.plain_type


def _with_signature(
    command: Callable[..., None], options: Mapping[str, Declared], as_text: set[str]
) -> Callable[..., None]:
    parameters = []
    for name, each in sorted(options.items(), key=lambda item: item[0] in RUNNING):
        value, setting = ... if each.default is REQUIRED else each.default, each.setting
        if setting.group:
            has_opposite = each.plain_type is bool and each.default is not False  # it is on, or the job decides
            flag = _flag(name) + f"/--no-{_flag(name)[2:]}" * has_opposite
            default = typer.Option(value, flag, help=setting.help, rich_help_panel=setting.group)
        else:
            default = typer.Argument(value, help=setting.help, metavar=name.upper())
        kind = str if name in as_text else _type_of(each)
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind))
    vars(command).update(__signature__=inspect.Signature(parameters))
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
