"""Describe what the installed colloidfp's manual shows: names, arguments, attributes, options and protocol keys.

With a release first on the path, ``python tests/stored/surface.py FILE`` records that, once.
"""

import inspect
import json
import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path

import typer

import colloidfp as cfp
from colloidfp import cli

MODULES = ["colloidfp", "colloidfp.exact", "colloidfp.simulation.lab", "colloidfp.recordings.reset_detection"]
SINGLE_NAMES = [
    "colloidfp.io.movies.movie:Movie",
    "colloidfp.ranks.onset:break_even_rank",
    "colloidfp.ranks.onset:onset_ranks",
    "colloidfp.ranks.onset:time_ratios",
    "colloidfp.ranks.rules:Rule",
    "colloidfp.simulation.models:Model",
    "colloidfp.simulation.models:Particles",
    "colloidfp.simulation.models:register_model",
]
BUILT_BY_USERS = ("InputError", "Model", "Movie", "Rule")
LEAST_PARTICLES = {
    "colloids": {"radius_um": 0.75},
    "abp": {"radius_um": 1, "speed_um_s": 1, "diffusion_um2_s": 1, "rotational_diffusion_per_s": 1},
    "chemotactic": {},
}


def public_names():
    exported = (f"{module}:{name}" for module in MODULES for name in import_module(module).__all__)
    return [name for name in (*exported, *SINGLE_NAMES) if callable(pkgutil.resolve_name(name))]


def arguments(function):
    """Name, kind and default of each argument, in order."""
    rows = []
    for parameter in inspect.signature(function).parameters.values():
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        if inspect.isroutine(parameter.default):
            default = "a function"
        rows.append([parameter.name, parameter.kind.name, default])
    return rows


def members(kind):
    """A class's public attributes, each with its arguments if it is a method."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("colloidfp")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return {
        name: arguments(member)
        if inspect.isroutine(member := getattr(kind, name, None)) and callable(member)
        else None
        for name in sorted(names)
        if not name.startswith(("_", "model_"))
    }


def is_shown(kind, name):
    """Whether the manual shows an attribute: it has a docstring, or its class's docstring names it."""
    member = getattr(kind, name, None)
    described = (isinstance(member, property) or inspect.isroutine(member)) and member.__doc__
    return described or any(re.search(rf"\b{name}\b", base.__doc__ or "") for base in kind.__mro__)


def describe(name, shown_only=False):
    thing = pkgutil.resolve_name(name)
    if not inspect.isclass(thing):
        return {"arguments": arguments(thing)}
    return {
        "bases": [base.__name__ for base in thing.__mro__[1:] if issubclass(base, Exception)],
        "arguments": arguments(thing) if thing.__name__ in BUILT_BY_USERS else [],
        "members": {
            key: value for key, value in members(thing).items() if not shown_only or is_shown(thing, key)
        },
    }


def commands():
    """For each command, its positional arguments in order, and each spelling of each option."""

    def parameters(command):
        found = {"positional": [], "options": {}}
        for parameter in command.params:
            facts = {
                "required": parameter.required,
                "repeats": parameter.multiple or parameter.nargs == -1,
                "default": None if parameter.required else str(parameter.default),
            }
            if parameter.param_type_name == "argument":
                found["positional"].append(facts)
                continue
            for flag in parameter.opts + parameter.secondary_opts:
                found["options"][flag] = facts | {"is_flag": parameter.is_flag}
        return found

    program = typer.main.get_command(cli._build())
    return {"": parameters(program)} | {
        name: parameters(command) for name, command in program.commands.items()
    }


def flattened(value, name=""):
    if not isinstance(value, dict):
        return {name: value}
    parts = (flattened(item, f"{name}.{key}".lstrip(".")) for key, item in value.items())
    return {key: item for part in parts for key, item in part.items()}


def protocol_keys(model):
    """Every key, with the value that it takes in the least protocol of a model."""
    tables = {"particles": {"model": model, **LEAST_PARTICLES[model]}, "target": {"distance_um": 9}}
    tables["recordings"] = [{"path": "tracks.csv", "rate_per_s": 1}]
    if model != "chemotactic":
        tables["traps"] = {"hexagon_spacing_um": 3}
    values = cfp.Protocol.model_validate(tables).model_dump(mode="json")
    return flattened(values | {"recordings": values["recordings"][0]})


if __name__ == "__main__":
    surface = {
        "names": {name: describe(name, shown_only=True) for name in public_names()},
        "commands": commands(),
        "protocols": {model: protocol_keys(model) for model in LEAST_PARTICLES},
    }
    with Path(sys.argv[1]).open("x", encoding="utf-8") as file:
        blocks = (  # one line an entry
            f'"{part}": {{\n'
            + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
            + "\n}"
            for part, entries in surface.items()
        )
        file.write("{\n" + ",\n".join(blocks) + "\n}\n")
