import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import rdeframe as rf
from rdeframe.io import load_matrix, parse_matrix

MATRIX = np.array([[0, -1.5], [1234.5, 2e-3]])
CLEAN = "0,-1.5\n1234.5,2e-3\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(saved, encoding, line_end):
    np.testing.assert_array_equal(
        load_matrix(saved(f"Größe\n{CLEAN}".replace("\n", line_end).encode(encoding))), MATRIX
    )


@pytest.mark.parametrize(
    "text",
    [
        "0\t-1.5\n1234.5\t2e-3",
        "  0   -1.5\n 1234.5   2.0D-03\n",
        "0;-1,5\n1234,5;0,002\n",
        "0;-1,5\n1.234,5;2E-3\n",
        "0;-1,5\n1\u00a0234,5;2E-3\n",
        "0\t-1,5\n1234,5\t0,002\n",
        "0,0 -1,5\n1234,5 0,002\n",
        '"0","-1,5"\n"1234,5","0,002"\n',
        '0,-1.5\n"1,234.5",0.002\n',
        "sep=;\n0;-1.5\n1234.5;0.002\n",
        "0, −1.5\n+1234.5, 2e−3\n",
        "\n0,-1.5,\n,,\n\n1234.5,2e-3,\n\n",
        ",,\n,0,-1.5\n,1234.5,2e-3\n",
        "# by hand, 2 x 2\n0,-1.5  # top\n% bottom\n1234.5,2e-3\n",
        "System matrix, as of 1 May\n\nx1,x2\n" + CLEAN,
        "Matrix A,\n" + CLEAN,
        ",0,1\n0,0.0,-1.5\n1,1234.5,0.002\n",
        "0,1\n0.0,-1.5\n1234.5,0.002\n",
        "0,0.0,-1.5\n1,1234.5,0.002\n",
        "index,a,b\n0,0.0,-1.5\n1,1234.5,0.002\n",
        '"","V1","V2"\n"1",0,-1.5\n"2",1234.5,0.002\n',
        ",u,v\nu,0,-1.5\nv,1234.5,0.002\n",
        "        0      1\n0     0.0 -1.500\n1  1234.5  0.002\n",
        "a,b,note\n0,-1.5,checked\n1234.5,2e-3,guessed\n",
        "A = [0 -1.5\n     1234.5 2e-3];\n",
    ],
)
def test_tables_as_people_save_them(saved, text):
    np.testing.assert_array_equal(load_matrix(saved(text)), MATRIX)


def test_a_matrix_that_only_looks_like_an_index_is_kept(saved):
    assert load_matrix(saved("0,1\n1,0\n")).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,-1\n1,\n", "line 2, column 2: the cell is empty"),
        (",-1\n1,0\n", "line 1, column 1: the cell is empty"),
        ("0,-1\n1,#DIV/0!\n", "line 2, column 2: the cell holds #DIV/0!"),
        ("0,l\n1,0\n", "line 1, column 2: 'l' is not a real number"),
        ("0,-1\nl,0\n", "line 2, column 1: 'l' is not a real number"),
        ("0,-1\n1,0,2\n", "line 2 has 3 cells"),
        ("0\t1,234\n1\t0\n", "line 1, column 2: '1,234' is ambiguous"),
        ("0,5;1.234\n1;0\n", "line 1, column 2: '1.234' is ambiguous"),
        ("0,5;1.5\n1;0\n", "line 1, column 2: '1.5' does not use the decimal mark"),
        ("0,1e999\n1,0\n", "too large"),
        ("0,2*3\n1,0\n", "not a real number"),
        ("", "holds no numbers"),
        (b"PK\x03\x04\x14", "not a text file"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(saved, content, message):
    with pytest.raises(rf.InputError, match=rf"A\.csv: .*{message}"):
        load_matrix(saved(content))


def test_the_decimal_mark_can_be_given(saved):
    path = saved("0\t1,234\n1\t0\n")
    assert [load_matrix(path, decimal=mark)[0, 1] for mark in ",."] == [1.234, 1234]


@given(
    arrays(float, st.integers(2, 4).map(lambda n: (n, n)), elements=st.floats(-1e300, 1e300)),
    st.booleans(),
    st.booleans(),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
)
def test_whatever_pandas_writes_comes_back(tmp_path_factory, matrix, index, header, marks):
    path = tmp_path_factory.getbasetemp() / "frame.csv"
    pytest.importorskip("pandas").DataFrame(matrix).to_csv(
        path, index=index, header=header, sep=marks[0], decimal=marks[1]
    )
    np.testing.assert_array_equal(load_matrix(path), matrix)


@given(st.text('0123456789,.;-e \t\n"[]#x', max_size=30))
def test_no_text_raises_anything_but_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text(text)
    for read, source in (load_matrix, path), (parse_matrix, text):
        try:
            found = read(source)
        except rf.InputError:
            continue
        assert found.ndim == 2


@pytest.mark.parametrize(
    "text",
    [
        "[0 -1.5; 1234.5 2e-3]",
        "0, -1.5; 1234.5, .002",
        "[[0, −1.5],\n [1234.5, 2e-3]]",
        "[0 ...\n -1.5 % top\n 1234.5 2e-3;]",
    ],
)
def test_matlab_strings(text):
    np.testing.assert_array_equal(parse_matrix(text), MATRIX)


@pytest.mark.parametrize(
    "text", ["[0 -1; 1]", "[0 - 1; 1 0]", "[0,5 1; 2,5 0]", "[0 -1; 1 0", "[__import__('os') 1]", "[0 -1; 1 0]'"]
)
def test_matlab_strings_that_are_refused(text):
    with pytest.raises(rf.InputError):
        parse_matrix(text)


def test_binary_files(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX)
    np.savez(tmp_path / "one.npz", A=MATRIX)
    np.savez_compressed(tmp_path / "two.npz", A=MATRIX, B=-MATRIX)
    scipy.io.savemat(tmp_path / "data.mat", {"A": MATRIX, "S": scipy.sparse.csc_array(MATRIX), "note": "text"})
    for name in ("a.npy", "one.npz", "two.npz:A", "data.mat:A", "data.mat:S"):
        np.testing.assert_array_equal(load_matrix(tmp_path / name), MATRIX)
    for name, message in {
        "two.npz": "It holds: A, B",
        "data.mat:a": "Did you mean 'A'",
        "data.mat:note": "is a char",
    }.items():
        with pytest.raises(rf.InputError, match=message):
            load_matrix(tmp_path / name)


def test_pickles_damage_and_size_are_refused(saved, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    with (tmp_path / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**28)
    expected = {
        tmp_path / "objects.npy": "pickled data is never loaded",
        saved(pickle.dumps(MATRIX), "pickle.npy"): "not a readable .npy",
        saved(b"MATLAB 5.0" * 20, "cut.mat"): "not a readable .mat",
        tmp_path / "huge.npy": "past the limit",
        tmp_path / "huge.csv": "limit of 128 MiB",
        tmp_path / "missing.csv": "cannot be read",
    }
    for path, message in expected.items():
        with pytest.raises(rf.InputError, match=message):
            load_matrix(path)
