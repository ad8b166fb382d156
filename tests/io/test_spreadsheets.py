"""Tables of points, as spreadsheets and statistics programs save them."""

import numpy as np
import pytest
from helpers import logistic

import ecoepi
from ecoepi.io.spreadsheets import numbers_in
from ecoepi.study.study_file import study_from_keys

WANTED = {"r": [0.5, 1250.0], "sigma": [0.25, 0.001]}


def table_in(tmp_path, content):
    path = tmp_path / "points.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    grid = study_from_keys(logistic(), {"table": path}).grid
    return {axis.name: np.asarray(axis.values).tolist() for axis in grid.axes}


@pytest.mark.parametrize(
    "content",
    [
        "r,sigma\n0.5,0.25\n1250,1e-3\n",
        "\ufeffr;sigma\r\n0,5;0,25\r\n1.250,0;1,00E-03\r\n",
        "r\tsigma\n0,5\t25%\n1 250\t0,001".encode("utf-16"),
        "sep=;\nr;sigma\n0.5;0.25\n1'250;0.001",
        '"r","sigma"\n"0,5","0,25"\n"1250","0,001"\n',
        'r, sigma\n.5, 0.25\n"1,250.0", 0.001\n',
        "Draws from the posterior, 2026;;\n;;\nr;sigma;\n\n0,5;0,25;\n;;\n1250;0,001;\n;;\n",
        "Stichprobe für r\n2026\n\nr,sigma\n0.5,0.25\n1250,0.001".encode("cp1252"),
        "r\nr,sigma\n0.5,0.25\n1250,0.001",
        '"","r","sigma"\n"1",0.5,0.25\n"2",1250,0.001\n',
        ",r,sigma\r0,0.5,0.25\r1,1250,0.001\r",
        ",,\n,r,sigma\n,0.5,0.25\n,1250,0.001\n",
        "# made by a script\nr   sigma\n0.5  0.25\n# halfway\n1250 0.001\n",
        "r|sigma\n0.5|0.25\n1250|0.001",
        '"r" "sigma"\n"1" 0.5 0.25\n"2" 1250 0.001\n',  # R's write.table, in three ways
        "r\tsigma\n1\t0.5\t0.25\n2\t1250\t0.001\n",
        '"r","sigma"\n"7",0.5,0.25\n"3",1250,0.001\n',
        "# r,sigma\n5.000000000000000000e-01,2.5e-01\n1.25e+03,1.0e-03\n",  # NumPy's savetxt
        "# Draws\n#r sigma\n0.5 0.25\n1250 0.001\n",
        "# model = m\n#   sigma = 1\nlp__,r,sigma\n# Step size = 0.8\n# 1, 2\n-7.5,0.5,0.25\n"
        "-8,1250,0.001\n# \n#  Elapsed Time: 1 seconds\n",  # Stan
        ",r,sigma,Remarks\nlow,0.5,0.25,\nhigh,1250,0.001,checked twice\n",
        "lp__,r,sigma\n-9,7,7\n# Adaptation terminated\n-7,0.5,0.25\n-8,1250,0.001\n",
        "      r  sigma\n0   0.5  0.25\n1  1250  0.001",  # as pandas prints it
        "R,Σ\n0.5,0.25\n1250,0.001",
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, content):
    assert table_in(tmp_path, content) == WANTED


def test_one_column_may_have_decimal_commas_and_a_start_may_be_headed_as_in_a_paper(tmp_path):
    assert table_in(tmp_path, "x(0)\n0,5\n1,25\n") == {"x": [0.5, 1.25]}
    assert table_in(tmp_path, '"r"\n"1" 250\n"2" 0.5\n') == {"r": [250, 0.5]}
    assert table_in(tmp_path, "r\n1,5\n2,5\n3,5\n") == {"r": [1.5, 2.5, 3.5]}
    assert table_in(tmp_path, "r;a\n1,250;−2,500\n") == {"r": [1.25], "a": [-2.5]}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("r,sgima\n1,2\n", r'csv:1: the column "sgima" is unknown. Did you mean "sigma"'),
        ("Title\nlp__,chain\n1,2\n", "csv:2: no column is a parameter or state"),
        ("a,r (1/day)\n1,2\n", 'Did you mean "r"'),
        ("a,log_sigma\n1,2\n", 'Did you mean "sigma"'),
        ("a,x0\n1,2\n", 'Did you mean "x"'),
        ("case,r\nlow,1\nhigh,2\nTotal,3\n", 'a row is labelled "Total"'),
        (",r\ncount,9\nmean,2\n", 'a row is labelled "count"'),
        ('"","X","r"\n"1",1,0.1\n"2",2,0.2\n', '"X" may be row numbers'),
        ("a,t_end\n1,2\n", "is a key of the whole study"),
        ("r,R\n1,2\n", 'the column "R" is ambiguous, as another'),
        ("r,a\n1,5,2\n2,5,3\n", "csv:2: has 3 cells"),
        ("r;a\n0.5;1;2\n", "csv:2: has 3 cells"),
        ("r,a,r\n1,2,3\n", 'the column "r" is ambiguous, as another'),
        ('r,a\n"1,250",2\n', 'the column "r" is ambiguous: 1,250 may be 1.250 or 1250'),
        ("r;a\n2;1.250\n", 'the column "a" is ambiguous: 1.250 may be 1.250 or 1250'),
        ("r;a\n0,5;0.5\n", 'csv:2: the column "a" is ambiguous: it has 0.5, but other cells'),
        ("r,a\n0,5,0,25\n", "csv:2: has 4 cells, .* separate the columns by semicolons"),
        ("r,a\n1,2\n3,\n", 'csv:3: the column "a" has no value here'),
        ("r,a\nNA,NA\n3,4\n", 'csv:2: the column "r" has "NA", which is not a finite number'),
        ("r,a\n1/day,1/day\n3,4\n", 'csv:2: the column "r" has "1/day"'),
        ("r,a\n1,2\nmean,2\n", 'csv:3: the column "r" has "mean"'),
        ("r\n1e999\n", "not a finite number"),
        ("r,,a\n1,0.5,2\n", "column 2 has values but no name"),
        ("x\n-1\n", 'the column "x" has -1, but a species cannot start below 0'),
        ("1,2\n3,4\n", "found no row of names"),
        ("r,a\n", "found no row of names with rows of numbers"),
        ("", "found no row of names"),
        (b"PK\x03\x04\x14\x00", "is a workbook"),
    ],
)
def test_a_doubtful_table_is_refused_by_line_and_column(tmp_path, content, said):
    with pytest.raises(ecoepi.InputError, match=said):
        table_in(tmp_path, content)


def test_any_text_gives_a_table_or_an_input_error(tmp_path):
    random, pieces = (
        np.random.default_rng(1),
        ["250", *'rax105e-.,,;"%# \t\n\n\0'],
    )
    read = 0
    for _ in range(600):
        text = random.choice(["", "r\n", "r;a\n1;2\n"]) + "".join(
            random.choice(pieces, random.integers(9))
        )
        try:
            read += np.isfinite(list(table_in(tmp_path, text).values())).all()
        except ecoepi.InputError:
            continue
    assert read > 20


def test_an_exponent_with_leading_zeros_is_read_whole():
    cells = ["1e-000003", "50%", "2e" + "9" * 5000]
    assert numbers_in(cells, ".").tolist() == [0.001, 0.5, float("inf")]
