"""Programs that follow the last release's manual keep working: what it shows may grow, but not shrink or change."""

import json
from pathlib import Path

import pytest

from tests.stored import surface

RELEASE = json.loads((Path(__file__).parent / "ded040e/surface.json").read_text(encoding="utf-8"))
IN_THE_CHANGELOG = {
    "colloidfp:SimulationResult": ["notes is gone"],
    "colloidfp:optimum": ["the default of rule was 'colloid', and is 'smooth'"],
    **{
        f"colloidfp:{name}": ["the default of seed was 0, and is None"]
        for name in ("campaign", "plan", "schedule")
    },
    "optimum": ["--rule"],
    "plan": ["--seed"],
    "schedule": ["--seed"],
    "chemotactic": ["particles.scheme"],
    "abp": ["reset.scope", "reset.return_to", "reset.transport", "reset.return_time_s", "reset.hold_s"],
}
POSITIONAL = {"POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"}


def broken_calls(old, new):
    """Say why a call that fitted the old arguments could fail, or mean something else, with the new."""
    today = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    faults = []
    for place, (name, kind, default) in enumerate(old):
        if name not in today:
            faults.append(f"{name} is gone")
            continue
        new_place, new_kind, new_default = today.pop(name)
        if new_kind not in {kind, "POSITIONAL_OR_KEYWORD"} or (kind in POSITIONAL and new_place != place):
            faults.append(f"{name} has moved")
        if default not in {"required", new_default}:
            faults.append(f"the default of {name} was {default}, and is {new_default}")
    added = (
        name for name, (_, kind, default) in today.items() if default == "required" and "VAR" not in kind
    )
    return faults + [f"{name} is new and required" for name in added]


def broken_members(old, new):
    faults = [f"{name} is gone" for name in old if name not in new]
    for name in old.keys() & new.keys():
        if (old[name] is None) != (new[name] is None):
            faults.append(f"{name} has changed between a method and a value")
        elif old[name] is not None:
            faults += [f"{name}: {fault}" for fault in broken_calls(old[name], new[name])]
    return faults


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, d=0, *, e=0, c=2: 0, False),
        (lambda a=None, b=1, c=2: 0, False),
        (lambda a, *, c=2: 0, True),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_breaks_are_told_from_additions(changed, breaks):
    old = surface.arguments(lambda a, b=1, *, c=2: 0)
    assert bool(broken_calls(old, surface.arguments(changed))) == breaks


@pytest.mark.parametrize("name", RELEASE["names"])
def test_functions_and_classes(name):
    old, new = RELEASE["names"][name], surface.describe(name)
    faults = broken_calls(old["arguments"], new["arguments"])
    faults += broken_members(old.get("members", {}), new.get("members", {}))
    assert set(faults) <= set(IN_THE_CHANGELOG.get(name, []))
    assert set(old.get("bases", [])) <= set(new.get("bases", []))


def still_fits(old, new):
    """A parameter of a command is as it was, or no longer required."""
    return new == old or (old["required"] and new | {"required": True, "default": None} == old)


@pytest.mark.parametrize("name", RELEASE["commands"])
def test_commands_and_flags(name):
    old, new = RELEASE["commands"][name], surface.commands()[name]
    old, new = (dict(enumerate(side["positional"])) | side["options"] for side in (old, new))
    assert [
        key for key in old if key not in new or not still_fits(old[key], new[key])
    ] == IN_THE_CHANGELOG.get(name, [])
    assert [key for key in new if key not in old and new[key]["required"]] == []


@pytest.mark.parametrize("model", RELEASE["protocols"])
def test_protocol_keys_and_defaults(model):
    old, new = RELEASE["protocols"][model], surface.protocol_keys(model)
    assert [key for key in old if new.get(key, "gone") != old[key]] == IN_THE_CHANGELOG.get(model, [])
