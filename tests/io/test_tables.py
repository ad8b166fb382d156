import csv

import numpy as np
import pandas as pd
import pytest

from ecoepi.io import tables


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


def test_a_spreadsheet_runs_none_of_the_users_words(tmp_path):
    words = ["=1+1", "+x", "-x", "@x", " =1", "'=1", "'plain", "3.10", "NA", "a=b"]
    table = pd.DataFrame({"m": -1.5, "theorem": words, "evidence": [*words[1:], np.nan]})
    tables.write_table(path := tmp_path / "t.csv", [table])
    cells = [
        cell for row in list(csv.reader(path.read_text().splitlines()))[1:] for cell in row[1:]
    ]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]
    assert cells[-6:] == ["3.10", "NA", "NA", "a=b", "a=b", ""]
    pd.testing.assert_frame_equal(tables.read_table(path), table)


@pytest.mark.parametrize("write", [tables.write_table, tables.write_plain_table])
@pytest.mark.parametrize(("axis", "last"), [("m", "y"), ("σ", "y"), ("m", "λ")])
def test_a_table_has_a_byte_order_mark_if_it_needs_one(tmp_path, write, axis, last):
    parts = [pd.DataFrame({axis: [0.5], "species": [name]}) for name in ("x", last)]
    as_given = parts if write is tables.write_table else [dict(part.items()) for part in parts]
    write(path := tmp_path / "t.csv", as_given)
    mark = "\ufeff" * (not (axis + last).isascii())
    assert path.read_bytes().decode() == f"{mark}{axis},species\n0.5,x\n0.5,{last}\n"
    pd.testing.assert_frame_equal(pd.read_csv(path), pd.concat(parts, ignore_index=True))
