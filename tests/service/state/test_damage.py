import numpy as np
import pytest

from mpc_service.service.refusal import Refusal
from tests.service.common import CART, FAR, RAMP, ticks_taken
from tests.service.state.support import query, started

PAGE = 4096


@pytest.fixture
def file(tmp_path):
    with started(tmp_path, CART, RAMP) as run:
        run.put({**CART, "horizon": 5})
        for plant in "ab":
            run.step("ramp", plant, x=FAR)
    return tmp_path / "state.sqlite3"


def wipe(file, table, start=0, junk=b"\xff" * PAGE):
    ((page,),) = query(file.parent, f"SELECT rootpage FROM sqlite_master WHERE name = '{table}'")
    with file.open("r+b") as opened:
        opened.seek((page - 1) * PAGE + start)
        opened.write(junk)


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.write_bytes(b""),
        lambda file: file.write_bytes(b"not a database" * 100),
        lambda file: file.write_bytes(file.read_bytes()[: 2 * PAGE + 7]),
        lambda file: wipe(file, "controllers"),
        lambda file: wipe(file, "controllers", 3, b"\0\0"),  # the page's count of rows
        lambda file: query(file.parent, "DROP TABLE configs"),
    ],
    ids=["empty", "text", "cut short", "a page", "rows lost", "a table"],
)
def test_where_a_put_may_be_lost_nothing_starts_and_nothing_is_touched(file, damage):
    damage(file)
    before = file.read_bytes()
    with (
        pytest.raises(ValueError, match=r"state\.sqlite3 is damaged .* move it away"),
        started(file.parent, CART),
    ):
        pass
    assert file.read_bytes() == before
    file.rename(file.with_suffix(".old"))
    with started(file.parent, CART) as run:
        assert run.served == {"cart": (1, 10)}


def test_damage_among_the_plants_loses_no_controller(file, caplog):
    wipe(file, "plants")
    before = file.read_bytes()
    for ticks in (1, 2):
        with started(file.parent, CART, RAMP) as run:
            assert run.served["cart"] == (3, 5)
            assert ticks_taken(run.step("ramp", "a", x=FAR)) == ticks
    (copy,) = file.parent.glob("*.damaged-*")
    assert copy.read_bytes() == before and str(copy) in caplog.text


def test_a_changed_digit_in_a_memory_loses_that_plant_alone(file, caplog):
    query(
        file.parent, """UPDATE plants SET value = replace(value, '0.0156', '9.0156') WHERE key LIKE '%"a"]'"""
    )
    with started(file.parent, CART, RAMP) as run:
        assert [ticks_taken(run.step("ramp", plant, x=FAR)) for plant in "ab"] == [1, 2]
    assert """plant '["ramp","a"]' is damaged""" in caplog.text


@pytest.mark.parametrize(("table", "key"), [("configs", "3"), ("controllers", "cart")])
def test_the_file_does_not_stand_in_for_a_damaged_put(file, table, key):
    query(file.parent, f"UPDATE {table} SET value = replace(value, '1', '7') WHERE key = '{key}'")
    with started(file.parent, CART, RAMP) as run:
        assert ticks_taken(run.step("ramp", "a", x=FAR)) == 2
        with pytest.raises(Refusal, match=r"damaged.*PUT it again, or DELETE it"):
            run.step("cart", x=[0, 0])
        revision = run.put({**CART, "horizon": 6})
    with started(file.parent, CART, RAMP) as run:
        assert run.served["cart"] == (revision, 6)


@pytest.mark.slow
def test_a_flipped_byte_never_passes_for_another_config(file, tmp_path_factory):
    whole = file.read_bytes()
    random, outcomes = np.random.default_rng(0), set()
    for place in random.choice(np.flatnonzero(list(whole)), 40):
        folder = tmp_path_factory.mktemp("flipped")
        damaged = bytearray(whole)
        damaged[place] ^= 1 << random.integers(8)
        (folder / file.name).write_bytes(damaged)
        try:
            with started(folder, CART) as run:
                outcomes.add(run.served.get("cart", "withheld"))
        except ValueError as error:
            outcomes.add(str(error).partition(":")[0])
    assert outcomes == {(3, 5), "withheld", "--state"}


def test_a_later_format_is_left_alone(file):
    query(file.parent, "PRAGMA user_version = 99")
    before = file.read_bytes()
    with pytest.raises(ValueError, match="has format version 99"), started(file.parent, CART):
        pass
    assert file.read_bytes() == before


def test_a_file_is_no_folder(file):
    with pytest.raises(ValueError, match="it is not a folder"), started(file, CART):
        pass
