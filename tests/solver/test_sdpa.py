import pytest

from benchmarks.sdpa import read_sdpa

cones = pytest.importorskip("benchmarks.cones")

# Minimise x + 2 y with [x 1; 1 y] >= 0, and x >= 2 and y >= 0 in a diagonal block.
TEXT = '"A comment\n2 = mDIM\n2 = nBLOCK\n{2, -2}\n{1.0, 2.0}\n'
TEXT += "0 1 1 2 -1\n1 1 1 1 1\n2 1 2 2 1\n0 2 1 1 2\n1 2 1 1 1\n2 2 2 2 1\n"


@pytest.mark.parametrize("name", cones.SOLVERS)
def test_the_benchmark_tells_right_from_false(tmp_path, name):
    path = tmp_path / "small.dat-s"
    path.write_text(TEXT)
    outcome = cones.SOLVERS[name](read_sdpa(path), 1e-6, 60)
    assert cones.judged(outcome, {"status": "solved", "objective": 3}) == "right"
    assert cones.judged(outcome, {"status": "solved", "objective": 3.1}) == "false"


def test_an_entry_outside_its_block_is_refused(tmp_path):
    path = tmp_path / "small.dat-s"
    path.write_text(TEXT + "1 2 1 2 1\n")
    with pytest.raises(ValueError, match="outside its block"):
        read_sdpa(path)
