"""Workspaces, sparse archives and workbooks."""

import datetime
import io
import struct
import sys
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import rdeframe as rf
from rdeframe.io import load_matrix
from tests.support.matrix_files import as_mat_7_3, as_workbook, written

WIDE = np.array([[1, 0, -1.5], [2, 1234.5, 0]])
HUGE = scipy.sparse.csc_array(([1.0], ([0], [0])), shape=(20_000, 20_000))


def element(kind, payload):
    return struct.pack("<II", kind, len(payload)) + payload + bytes(-len(payload) % 8)


def test_a_workspace_that_also_holds_an_object(saved):
    """The object is an array of class 17 with three names and a reference, as MATLAB saves an `ss` model."""
    file = io.BytesIO()
    scipy.io.savemat(file, {"A": WIDE})
    reference = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    names = b"".join(element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    model = element(6, struct.pack("<II", 17, 0)) + names + element(14, reference + element(6, bytes(4)))
    header, matrix = file.getvalue()[:128], file.getvalue()[128:]
    for variables in (matrix + element(14, model), element(14, model) + matrix):
        path = saved(header + variables, "data.mat")
        np.testing.assert_array_equal(load_matrix(path, "A"), WIDE)
        with pytest.raises(rf.InputError, match="'sys' is an object"):
            load_matrix(path, "sys")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_archives(tmp_path, layout):
    scipy.sparse.save_npz(tmp_path / "a.npz", scipy.sparse.coo_array(WIDE).asformat(layout))
    np.testing.assert_array_equal(load_matrix(tmp_path / "a.npz"), WIDE)


def test_sparse_matrices_are_checked_before_they_are_filled_in(tmp_path):
    scipy.sparse.save_npz(tmp_path / "huge.npz", HUGE)
    scipy.io.savemat(tmp_path / "huge.mat", {"A": HUGE})
    scipy.io.savemat(tmp_path / "old.mat", {"A": HUGE}, format="4")
    np.savez(tmp_path / "bad.npz", format=b"csr", shape=[1, 2], data=[1.0], indices=[10**9], indptr=[0, 1])
    for name in ("huge.npz", "huge.mat", "old.mat", "bad.npz"):
        with pytest.raises(rf.InputError, match="not a readable" if name == "bad.npz" else "past the limit"):
            load_matrix(tmp_path / name)


def test_version_7_3(saved):
    cube = np.arange(24.0).reshape(2, 3, 4)
    variables = {"A": WIDE, "S": scipy.sparse.csc_array(WIDE), "N": cube, "Z": 1j * WIDE, "huge": HUGE, "note": "ab"}
    path = saved(as_mat_7_3(**variables), "data.mat")
    for name, array in {"A": WIDE, "S": WIDE, "N": cube}.items():
        np.testing.assert_array_equal(load_matrix(path, name), array)
    for name, message in {
        "Z": "complex",
        "huge": "past the limit",
        "note": "is a char",
        None: "It holds: A, N",
    }.items():
        with pytest.raises(rf.InputError, match=message):
            load_matrix(path, name)


def test_workbooks(saved):
    rows = [["Input matrix"], [], [None, "u", "v", "w"], ["x", 1, 0, -1.5], ["y", 2, "1234.5", 0]]
    np.testing.assert_array_equal(load_matrix(saved(as_workbook(B=rows, Empty=[]), "a.xlsx")), WIDE)
    path = saved(as_workbook(B=rows, Gap=[[1, None], [2, 3]], Flags=[[True, 1], [False, 2]]), "a.xlsx")
    np.testing.assert_array_equal(load_matrix(f"{path}:B"), WIDE)
    for sheet, message in {None: "It holds: B, Gap", "Gap": "line 1, column 2: .* empty", "Flags": "'True'"}.items():
        with pytest.raises(rf.InputError, match=message):
            load_matrix(path, sheet)


def test_notes_beside_and_under_a_sheets_matrix(saved):
    rows = [[1, 0, -1.5, None, "from the paper"], [2, 1234.5, 0], [], ["Source: table 2"]]
    np.testing.assert_array_equal(load_matrix(saved(as_workbook(A=rows), "a.xlsx"), square=False), WIDE)


def test_cells_that_a_spreadsheet_turned_into_dates(saved):
    book = pytest.importorskip("openpyxl").Workbook()
    for row, day in enumerate((2, 4), start=1):
        book.active.append([datetime.datetime(2024, 1, day), row])
        book.active.cell(row, 1).number_format = "d-mmm"
    with pytest.raises(rf.InputError, match="holds dates"):
        load_matrix(saved(written(book.save), "a.xlsx"))


def test_pandas_column_numbers_never_become_data_silently(saved):
    def workbook(rows, **options):
        return saved(written(pytest.importorskip("pandas").DataFrame(rows).to_excel, index=False, **options), "a.xlsx")

    assert load_matrix(workbook([[0, -1], [1, 0]])).tolist() == [[0, -1], [1, 0]]
    assert load_matrix(workbook([[0, 1], [-2, -3]], header=False), square=True).tolist() == [[0, 1], [-2, -3]]
    for square in None, False:
        with pytest.raises(rf.InputError, match="column numbers"):
            load_matrix(workbook([[-0.5, -0.5], [2, 1], [-0.2, 0]]), square=square)
    for rows in -WIDE, [[5, 6]], [[5], [6]]:
        with pytest.warns(rf.AccuracyWarning, match="first row may be an index"):
            load_matrix(workbook(rows))


@pytest.mark.parametrize(("value", "is_calculated"), [("", False), ("", True), ("0", False), ("0.25", True)])
def test_a_formula_counts_only_if_a_spreadsheet_calculated_it(tmp_path, value, is_calculated):
    source = zipfile.ZipFile(io.BytesIO(as_workbook(A=[[5, "=1/4"]])))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as target:
        for name in source.namelist():
            part = source.read(name).decode().replace("<v></v>", "<v />").replace("<v />", f"<v>{value}</v>")
            target.writestr(name, part.replace('fullCalcOnLoad="1"', "") if is_calculated else part)
    if value and is_calculated:
        assert load_matrix(tmp_path / "a.xlsx").tolist() == [[5, 0.25]]
    else:
        with pytest.raises(rf.InputError, match="cell B1 has a formula with no saved value"):
            load_matrix(tmp_path / "a.xlsx")


def test_a_missing_library_names_its_extra(saved, monkeypatch):
    paths = {"excel": saved(as_workbook(A=[[1]]), "a.xlsx"), "hdf5": saved(as_mat_7_3(A=WIDE), "a.mat")}
    for library in ("openpyxl", "h5py"):
        monkeypatch.setitem(sys.modules, library, None)
    for extra, path in paths.items():
        with pytest.raises(rf.MissingExtraError, match=rf"\.\[{extra}\]"):
            load_matrix(path)


@pytest.mark.parametrize(
    ("start", "message"), [(b"Octave-1-L\0", "-v7"), (b"\x89HDF\r\n", "-v7"), (b"\xd0\xcf\x11\xe0", r"\.xlsx")]
)
def test_formats_that_are_not_read_name_one_that_is(saved, start, message):
    with pytest.raises(rf.InputError, match=message):
        load_matrix(saved(start + bytes(200), "a.mat"))
