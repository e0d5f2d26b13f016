"""Describe what the installed colloidfp offers: names, arguments, attributes, flags and protocol keys.

With a release first on the path, ``python tests/stored/surface.py FILE`` records its surface, once.
"""

import inspect
import json
import pkgutil
import sys
import warnings
from pathlib import Path

import numpy as np
import typer

import colloidfp as cfp
from colloidfp import cli

STORED = Path(__file__).parent / "050ef6d"
DEEP_NAMES = [  # those that the docs show
    "errors.ColloidfpWarning",
    "io.movies.movie.Movie",
    "passage.detection.check_log",
    "passage.detection.find_transports",
    "ranks.onset.break_even_rank",
    "ranks.onset.onset_ranks",
    "ranks.onset.time_ratios",
    "ranks.rules.Rule",
    "simulation.lab.record",
]
LEAST_PARTICLES = {
    "colloids": {"radius_um": 0.75},
    "abp": {"radius_um": 1, "speed_um_s": 1, "diffusion_um2_s": 1, "rotational_diffusion_per_s": 1},
    "chemotactic": {},
}


def is_ours(kind):
    return kind.__module__.partition(".")[0] == "colloidfp"


def public_names():
    exact = [f"exact.{name}" for name in cfp.exact.__all__]
    return [name for name in cfp.__all__ if name != "__version__"] + exact + DEEP_NAMES


def resolve(name):
    """Find a name as ``from module import name`` would."""
    module, _, last = f"colloidfp.{name}".rpartition(".")
    return pkgutil.resolve_name(f"{module}:{last}")


def arguments(function):
    """Name, kind and default of each argument, in order."""
    rows = []
    for parameter in inspect.signature(function).parameters.values():
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        if inspect.isroutine(parameter.default):
            default = "a function"
        rows.append([parameter.name, parameter.kind.name, default])
    return rows


def members(thing):
    """The public attributes that the package gives a class or an object, with the arguments of its methods."""
    kind = thing if inspect.isclass(thing) else type(thing)
    names = {name for base in kind.__mro__ if is_ours(base) for name in vars(base)}
    names |= {*getattr(kind, "__dataclass_fields__", ()), *getattr(kind, "model_fields", ())}
    names |= set(getattr(thing, "__dict__", ()))
    found = {}
    for name in sorted(name for name in names if not name.startswith(("_", "model_"))):
        member = getattr(kind, name, None)
        found[name] = arguments(member) if inspect.isroutine(member) and callable(member) else None
    return found


def describe(thing):
    if not inspect.isclass(thing):
        return {"arguments": arguments(thing)}
    found = {"bases": [base.__name__ for base in thing.__mro__[1:] if issubclass(base, Exception)]}
    if not hasattr(thing, "model_fields") and not issubclass(thing, Warning):
        found["arguments"] = arguments(thing)
    return found | {"members": members(thing)}


def results():
    """A small real result of each kind that a public function returns."""
    check_log, record = resolve("passage.detection.check_log"), resolve("simulation.lab.record")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        findings = cfp.analyze(STORED / "experiment.toml")
        protocol, recording = cfp.load_protocol("colloids-L3"), findings.recordings[0]
        free = {"particles.hard_cores": False, "particles.hydrodynamics": False}
        return {
            "analyze": findings,
            "analyze.arrivals": findings.arrivals,
            "analyze.curves": findings.curves,
            "analyze.diffusion": findings.diffusion,
            "analyze.reference": findings.reference,
            "campaign": cfp.campaign(protocol, [0.02, 0.05], 0.5),
            "check_log": check_log(recording.trajectories, recording.transports, findings.protocol),
            "compare": cfp.compare(STORED / "analyze", STORED / "theory"),
            "exact.optima": cfp.exact.optima([1], 1, scope="local"),
            "load_protocol": protocol,
            "plan": cfp.plan(protocol, 6, 1),
            "plan_return": cfp.plan_return(protocol.homes_um + np.array([0.1, 0]), protocol),
            "predict": cfp.predict(STORED / "experiment.toml"),
            "preview": cfp.preview(Path(__file__).parents[2] / "sample_data" / "protocol.toml", duration_s=4),
            "record": record(protocol, 0.05, 10, overrides=free),
            "reproduce": cfp.reproduce("S4"),
            "schedule": cfp.schedule(protocol, 0.05, 100),
            "simulate": cfp.simulate(protocol, control=True, rates_per_s=[0.05], runs=5, workers=1),
            "theory": cfp.theory([1, 2], 0.3, "global"),
        }


def describe_result(result):
    """Its attributes; for a table, the columns; for a named tuple, the order in which it unpacks."""
    found = {"members": members(result), "columns": {}, "unpacks": list(getattr(result, "_fields", ()))}
    for name in found["members"]:
        try:
            columns = getattr(getattr(result, name, None), "columns", None)
        except cfp.InputError:  # the attribute is there, but not for this input
            continue
        if columns is not None:
            found["columns"][name] = list(columns)
    return found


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
        "all": {"colloidfp": cfp.__all__, "colloidfp.exact": cfp.exact.__all__},
        "names": {name: describe(resolve(name)) for name in public_names()},
        "results": {name: describe_result(result) for name, result in results().items()},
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
