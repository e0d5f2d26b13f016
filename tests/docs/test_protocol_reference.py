"""The protocol reference lists the schema's keys, defaults and choices, and no others."""

import re
import tomllib
from typing import Literal, get_args, get_origin

import pytest
from pydantic_core import to_jsonable_python

from colloidfp.protocol.landscape import Drift, LandscapeTable
from colloidfp.protocol.model import Protocol, RecordingEntry
from colloidfp.protocol.particles import BUNDLED_TABLES, Pairs
from colloidfp.system.section import Section
from tests.docs.pages import rows_of, section_of

PAGE = "docs/reference/protocol.md"
MODEL_HEADINGS = {
    "colloids": "Colloids",
    "abp": "Active Brownian particles",
    "chemotactic": "Autochemotactic searchers",
}
UNSET = {"follow_traps"}  # leaving it out is a third choice, which the schema's default does not show


def parts(annotation):
    return [annotation, *(part for inner in get_args(annotation) for part in parts(inner))]


def table_in(field):
    tables = (
        part for part in parts(field.annotation) if isinstance(part, type) and issubclass(part, Section)
    )
    return next(tables, None)


TOP = Protocol.model_fields
FIELDS = {
    "Top level": {name: field for name, field in TOP.items() if not table_in(field)},
    "`[[recordings]]`": RecordingEntry.model_fields,
    "`[particles.pairs]`": Pairs.model_fields,
    "`[particles.landscape]`": LandscapeTable.model_fields,
    "`[[particles.landscape.drift]]`": Drift.model_fields,
    **{MODEL_HEADINGS[name]: table.model_fields for name, table in BUNDLED_TABLES.items()},
    **{
        f"`[{name}]`": table_in(field).model_fields
        for name, field in TOP.items()
        if table_in(field) and name not in ("particles", "recordings")
    },
}


def documented(heading):
    rows = rows_of(section_of(PAGE, heading))
    return {key.lower(): cells for keys, *cells in rows for key in re.findall(r"`(\w+)`", keys)}


@pytest.mark.parametrize("heading", FIELDS)
def test_keys_defaults_and_choices(heading):
    rows = documented(heading)
    assert rows.keys() == FIELDS[heading].keys()
    for key, field in FIELDS[heading].items():
        default, meaning = rows[key]
        assert (default == "required") == field.is_required(), key
        if literal := re.fullmatch("`(.*)`", default):
            assert tomllib.loads(f"value = {literal[1]}")["value"] == to_jsonable_python(field.default), key
        else:
            assert field.is_required() or field.default is None or key in UNSET, key
        choices = [
            choice
            for part in parts(field.annotation)
            if get_origin(part) is Literal
            for choice in get_args(part)
        ]
        assert all(f'`"{choice}"`' in default + meaning for choice in choices), key


@pytest.mark.parametrize("name", BUNDLED_TABLES)
def test_the_defaults_that_a_model_gives_to_resets(name):
    printed = "".join(re.findall("```toml\n(.*?)```", section_of(PAGE, MODEL_HEADINGS[name]), re.DOTALL))
    assert tomllib.loads(printed).get("reset", {}) == BUNDLED_TABLES[name].reset_defaults
