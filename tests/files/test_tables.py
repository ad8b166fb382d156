import numpy as np
import pandas as pd

from ecoepi.files import tables


def test_a_plain_table_reads_back_exactly(tmp_path):
    random, count = np.random.default_rng(0), 2 * tables.ROWS_AT_ONCE + 1
    numbers = random.normal(size=count) * 10.0 ** random.uniform(-320, 300, count)
    numbers[:6] = np.nan, np.nan, np.inf, -np.inf, 0, 5e-324
    columns = {
        "species": np.resize(["NaN", "Infinity", "β", "NA"], count),
        "x": numbers,
        "fate": np.resize(["", "extinct", "NaN"], count),
        "count": np.arange(count),
        "last": numbers[::-1],
    }
    tables.write_plain_table(tmp_path / "plain.csv", [columns, columns])
    tables.write_table(tmp_path / "pandas.csv", [pd.DataFrame(columns)] * 2)
    found, expected = (tables.read_table(tmp_path / f"{n}.csv") for n in ("plain", "pandas"))
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert np.array_equal(found["x"], np.tile(numbers, 2), equal_nan=True)
