"""The `study` section: its paths, its distributions, and what it refuses."""

import json

import jsonschema_rs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpc_service.config import CONFIG_JSON_SCHEMA, ConfigError, load_config, parse_config
from mpc_service.config.study import value_at
from tests.analysis.simulation.support import CART, bundled, cart

NEAR_ONE = {"uniform": [0.9, 1.1]}


@pytest.mark.parametrize(
    ("path", "steps", "present"),
    [
        ("cost.R", ("cost", "R"), 0.01),
        ("cost.R.force", ("cost", "R", 0), 0.01),
        ("cost.Q.speed", ("cost", "Q", 1), 0),
        ("cost.Q.0", ("cost", "Q", 0), 1),
        ("model.A[0][1]", ("model", "A", 0, 1), 0.1),
        ("constraints.x.max.speed", ("constraints", "x", "max", 1), None),
        ("estimator.measurement_noise", ("estimator", "measurement_noise"), None),
    ],
)
def test_where_a_path_leads(path, steps, present):
    study = cart(study={"sweep": {path: [1]}}).study
    assert study.sweep[0].steps == steps
    assert value_at(study.document, steps) == present


def test_a_name_may_hold_dots_and_picks_a_full_weights_diagonal():
    config = cart(
        model={"states": ["TI.1", "TI.1.rate"]},
        cost={"Q": [[2, 1], [1, 3]]},
        study={"sweep": {"cost.Q.TI.1.rate": [4], "cost.Q.TI.1": [4]}},
    )
    assert [swept.steps[2:] for swept in config.study.sweep] == [(1, 1), (0, 0)]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"sweep": {"cost.r": [1]}}, r"study.sweep.cost.r: unknown key 'r'; did you mean R\?"),
        ({"sweep": {"horizn": [1]}}, "did you mean horizon"),
        ({"sweep": {"cost.Q.sped": [1]}}, "did you mean speed"),
        ({"sweep": {"cost.Q[2]": [1]}}, "has 2 entries"),
        ({"sweep": {"horizon.x": [1]}}, "horizon is not a list"),
        ({"sweep": {"cost.": [1]}}, "unknown key ''"),
        ({"sweep": {"cost": {"R": [1]}}}, "whole path as one key, such as cost.R"),
        ({"sweep": {"cost.R": 1}}, "expected a list"),
        ({"sweep": {"cost.R": []}}, "expected a list"),
        ({"sweep": {"cost.R": ["0", "01"]}}, "decimal comma"),
        ({"sweep": {"cost.Q": ["q.csv"]}}, "write its numbers"),
        ({"sweep": {"cost.Q": [1], "cost.Q[0]": [1]}}, "set the same value"),
        ({"sweep": {"cost.Q": [1] * 40, "cost.R": [1] * 40}}, "1,600 points"),
        ({"sweep": {"simulation.input_gain": [1]}}, "put it under uncertain"),
        ({"sweep": {"model.dt": [1]}}, "counts in ticks"),
        ({"sweep": {"solver.time_budget_ms": [1]}}, "no clock reaches a run"),
        ({"uncertain": {"simulation.input_gian": NEAR_ONE}}, "did you mean input_gain"),
        ({"uncertain": {"input_gain": NEAR_ONE}}, r"did you mean simulation.input_gain\?$"),
        ({"uncertain": {"simulation.parameters.mass": NEAR_ONE}}, "has no 'mass'"),
        ({"uncertain": {"cost.R": NEAR_ONE}}, "put it under sweep"),
        ({"uncertain": {"model.dt": NEAR_ONE}}, "cannot be drawn"),
        ({"uncertain": {"simulation.steps": NEAR_ONE}}, "different lengths"),
        ({"uncertain": {"simulation.noise": NEAR_ONE}}, "does not hold numbers"),
        ({"uncertain": {"model.A": NEAR_ONE}}, "draws 1 of the 4 numbers"),
        ({"uncertain": {"simulation.load": NEAR_ONE | {"relative": True}}}, "zero or absent"),
        ({"uncertain": {"simulation.load": {"unifrom": [0, 1]}}}, "did you mean uniform"),
        ({"uncertain": {"simulation.load": NEAR_ONE | {"choice": [1]}}}, "exactly one of"),
        ({"uncertain": {"simulation.load": {"uniform": [1, 0]}}}, "above its high end"),
        ({"uncertain": {"simulation.load": {"uniform": [0, 7, 1, 3]}}}, "decimal comma"),
        ({"uncertain": {"simulation.load": {"log_uniform": [0, 1]}}}, "above 0"),
        ({"uncertain": {"simulation.load": {"normal": {"mean": 0, "deviation": -1}}}}, "0 or more"),
        ({"runs": 0}, "from 1 to"),
    ],
)
def test_what_is_refused(study, message):
    with pytest.raises(ConfigError, match=message):
        cart(study=study)


def test_a_draw_that_would_not_reach_the_plant_is_refused():
    with pytest.raises(ConfigError, match=r"draw simulation\.parameters\.wheelbase"):
        bundled(
            "car",
            simulation={"parameters": {"wheelbase": 3}},
            study={"uncertain": {"model.parameters.wheelbase": NEAR_ONE}},
        )
    with pytest.raises(ConfigError, match="is a simulator"):
        bundled("quadcopter", study={"uncertain": {"model.B": NEAR_ONE | {"relative": True}}})


def test_the_document_is_plain_json_that_gives_the_same_study():
    sweep = {"cost.R": np.array([0.1, 1]), "horizon": range(5, 7), "constraints.u.max": ["1e0", float("inf")]}
    for config in (load_config("cessna"), cart(study={"sweep": sweep})):
        document = json.loads(json.dumps(config.document, allow_nan=False))
        jsonschema_rs.validate(CONFIG_JSON_SCHEMA, document)
        assert parse_config(document).document == config.document
    assert [swept.values for swept in config.study.sweep] == [(0.1, 1), (5, 6), (1, "inf")]


STARTS = ["simulation", "simulation.x0", "simulation.references", "model", "model.A", "cost.Q", "study", ""]
PIECES = [
    ".",
    "[0]",
    "[9]",
    ".1",
    ".speed",
    ".r",
    "[",
    ".parameters",
    ".units",
    ".noise",
    ".transfer",
    ".delay",
]
PATHS = st.builds(
    lambda a, b: a + "".join(b), st.sampled_from(STARTS), st.lists(st.sampled_from(PIECES), max_size=3)
)
WORDS = st.sampled_from(["uniform", "normal", "choice", "relative", "mean", "deviation", "true", "eye(2)"])
VALUES = st.sampled_from([NEAR_ONE, NEAR_ONE | {"relative": True}, [1, 2]]) | st.recursive(
    st.none() | st.booleans() | st.floats() | WORDS,
    lambda parts: st.lists(parts, max_size=2) | st.dictionaries(WORDS, parts, max_size=2),
    max_leaves=4,
)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.sampled_from(["uncertain", "sweep"]), PATHS, VALUES)
def test_any_entry_is_read_or_refused_by_name(key, path, value):
    try:
        config = parse_config(CART | {"study": {key: {path: value}}})
    except ConfigError as error:
        assert str(error).startswith(f"study.{key}")
    else:
        assert (
            parse_config(json.loads(json.dumps(config.document, allow_nan=False))).document == config.document
        )
