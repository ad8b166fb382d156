import csv

import numpy as np
import pandas as pd
import pytest

from ecoepi.io import tables


def test_a_table_holds_its_numbers_and_names_exactly(tmp_path):
    random, count = np.random.default_rng(0), 4001
    numbers = random.normal(size=count) * 10.0 ** random.uniform(-320, 300, count)
    numbers[:6] = np.nan, np.nan, np.inf, -np.inf, 0, 5e-324
    species = np.resize(["NaN", "Infinity", "β", "NA"], count)
    tables.write_table(tmp_path / "t.csv", [pd.DataFrame({"species": species, "x": numbers})] * 2)
    found = tables.read_table(tmp_path / "t.csv")
    assert list(found["species"]) == [*species, *species]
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


@pytest.mark.parametrize(("axis", "last"), [("m", "y"), ("σ", "y"), ("m", "λ")])
def test_a_table_has_a_byte_order_mark_if_it_needs_one(tmp_path, axis, last):
    parts = [pd.DataFrame({axis: [0.5], "species": [name]}) for name in ("x", last)]
    tables.write_table(path := tmp_path / "t.csv", parts)
    mark = "\ufeff" * (not (axis + last).isascii())
    assert path.read_bytes().decode() == f"{mark}{axis},species\n0.5,x\n0.5,{last}\n"
    pd.testing.assert_frame_equal(pd.read_csv(path), pd.concat(parts, ignore_index=True))
