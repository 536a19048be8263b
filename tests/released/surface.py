"""Describes what programs can rely on: exported signatures, commands with their flags, and make targets.

Each subject has a list of facts. A compatible change, such as a new optional parameter, only adds facts.
"""

import enum
import inspect
import re
from pathlib import Path

import click

import glucast
import glucast_bridge
from glucast_cli.main import glucast as cli


def surface():
    subjects = {}
    for package in (glucast, glucast_bridge):
        subjects[package.__name__] = sorted(package.__all__)
        for name in package.__all__:
            subjects.update(_export(f"{package.__name__}.{name}", getattr(package, name)))
    context = click.Context(cli)
    for name in cli.list_commands(context):
        subjects[f"glucast {name}"] = _command(cli.get_command(context, name))
    makefile = (Path(glucast.__file__).parents[2] / "Makefile").read_text()
    subjects["make"] = re.findall(r"^([a-z]+):", makefile, re.MULTILINE)
    return subjects


def _export(name, exported):
    if not callable(exported):
        return {name: [repr(exported)]}
    if not inspect.isclass(exported):
        return {name: _signature(exported)}
    if issubclass(exported, Exception):
        return {name: [f"is {base.__name__}" for base in exported.__bases__]}
    if issubclass(exported, enum.Enum):
        facts = [f"{member.name}={member.value!r}" for member in exported]
    else:
        facts = _signature(exported)
    subjects = {name: facts}
    for member, value in vars(exported).items():
        if member.startswith("_"):
            continue
        if isinstance(value, property):
            facts.append(f".{member}")
        elif inspect.isfunction(value) or isinstance(value, (classmethod, staticmethod)):
            subjects[f"{name}.{member}"] = _signature(getattr(exported, member))
    return subjects


def _signature(function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    required = [each.name for each in parameters if each.default is each.empty]
    facts = [f"requires ({', '.join(required)})"]
    for position, parameter in enumerate(parameters):
        place = "*" if parameter.kind is parameter.KEYWORD_ONLY else position
        facts.append(f"{place}: {parameter.name}{_default(parameter.default)}")
    return facts


def _command(command):
    required = [each.opts[-1] for each in command.params if each.required and isinstance(each, click.Option)]
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    facts = [f"requires ({', '.join(required)})"]
    facts += [f"argument {position}, nargs={argument.nargs}" for position, argument in enumerate(arguments)]
    for option in command.params:
        if not isinstance(option, click.Option):
            continue
        takes = "" if option.is_flag else " VALUE"
        repeats = "..." if option.multiple else ""
        facts += [f"{flag}{takes}{repeats}" for flag in option.opts + option.secondary_opts]
        facts += [f"{option.opts[-1]} {choice}" for choice in getattr(option.type, "choices", ())]
        if not option.is_flag and option.default is not None and _default(option.default):
            facts.append(f"{option.opts[-1]}{_default(option.default)}")
    return facts


def _default(value):
    """Only a plain value has the same text in every run."""
    return f"={value!r}" if value is None or type(value) in (bool, int, float, str, tuple) else ""
