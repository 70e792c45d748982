"""Results that earlier releases pickled, each with the tables that it gave then. Never regenerate the files."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import linesr


@pytest.mark.parametrize("release", ["0_1", "0_2"])
def test_pickled_results_load_whole(release):
    stored = pickle.loads(Path(__file__).with_name(f"release_{release}.pickle").read_bytes())
    for name, columns in stored["tables"].items():
        table = stored[name].to_track_table() if name == "tracks" else stored[name].to_table()
        for column, values in columns.items():
            np.testing.assert_allclose(table[column], values, atol=1e-9, err_msg=f"{name}: {column}")
    filaments = stored["filaments"]
    assert isinstance(filaments, linesr.Filaments) and isinstance(stored["lines"], linesr.Lines)
    assert filaments.summarize()["count"] == 2 and len(filaments.junctions) == 1 and filaments.render().any()
    assert stored["peaks"].positions == pytest.approx([11]) and stored["settings"] == linesr.RowColumn(tol=0.1)
    assert isinstance(stored["warning"], linesr.ConvergenceWarning)


def test_results_that_release_0_2_read_back_and_pickled_load_without_a_residual():
    filaments, lines = pickle.loads(Path(__file__).with_name("read_back_0_2.pickle").read_bytes())
    assert isinstance(filaments, linesr.Filaments) and isinstance(lines, linesr.Lines)
    for result in filaments, lines:
        assert len(result) == 1 and result.render(1).shape == result._take([0]).render(1).shape
        with pytest.raises(ValueError, match=r"read back.*residual"):
            _ = result.residual
    assert filaments.summarize()["count"] == 1 and not hasattr(lines, "method") and repr(lines).startswith("<Lines: 1,")
