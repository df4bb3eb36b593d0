"""Writes a matrix as other programs do, with all its digits."""

import io
from decimal import Decimal

import numpy as np
import pytest
import scipy.io
import scipy.sparse


def written(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def as_mat_7_3(**variables):
    """HDF5 after a header of 512 bytes, with each array's dimensions reversed."""
    file = io.BytesIO()
    with pytest.importorskip("h5py").File(file, "w", userblock_size=512) as workspace:
        workspace.create_group("#refs#")
        for name, value in variables.items():
            if scipy.sparse.issparse(value):
                workspace.create_group(name).update(data=value.data, ir=value.indices, jc=value.indptr)
                workspace[name].attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            elif isinstance(value, str):
                workspace[name] = np.array([[ord(letter)] for letter in value], np.uint16)
            elif np.iscomplexobj(value):
                workspace[name] = np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag")
            else:
                workspace[name] = value.T
            workspace[name].attrs["MATLAB_class"] = np.bytes_("char" if isinstance(value, str) else "double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def as_workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def rows(matrix, between=" ", around="{}", end="\n"):
    return end.join(around.format(between.join(map(repr, row))) for row in matrix.tolist())


def octave(matrix):
    return "# name: A\n# type: matrix\n# rows: {}\n# columns: {}\n".format(*matrix.shape) + rows(matrix, around=" {}")


def octave_sparse(matrix):
    entries = [f"{i + 1} {j + 1} {matrix[i, j].item()!r}" for j, i in np.argwhere(matrix.T)]
    head = "# name: A\n# type: sparse matrix\n# nnz: {}\n# rows: {}\n# columns: {}\n"
    return head.format(len(entries), *matrix.shape) + "\n".join(entries)


def matlab_display(matrix):
    """With a common factor, and the last column wrapped."""
    shown = [[f"{Decimal(repr(x)).scaleb(3):f}" if x else "0" for x in row] for row in matrix.tolist()]
    width = matrix.shape[1]
    blocks = ["\n".join("   ".join(row[part]) for row in shown) for part in (slice(-1), slice(-1, None))]
    return f"A =\n\n   1.0e-03 *\n\n  Columns 1 through {width - 1}\n\n{blocks[0]}\n\n  Column {width}\n\n{blocks[1]}"


def r_display(matrix):
    head = " ".join(f"[,{column + 1}]" for column in range(matrix.shape[1]))
    lines = rows(matrix).split("\n")
    return "\n".join([f"     {head}", *(f"[{number},] {line}" for number, line in enumerate(lines, start=1))])


def numpy_text(show):
    def write(matrix):
        with np.printoptions(floatmode="unique", linewidth=60):
            return show(matrix)

    return write


TEXT_FORMS = {
    "commas.csv": lambda a: rows(a, ","),
    "spaces.txt": rows,
    "tabs.txt": lambda a: rows(a, "\t"),
    "ascii.mat": lambda a: written(np.savetxt, a).decode(),
    "semicolons.csv": lambda a: rows(a, ";").replace(".", ","),
    "fractions.csv": lambda a: "\n".join(",".join("{}/{}".format(*x.as_integer_ratio()) for x in row) for row in a),
    "octave.mat": octave,
    "octave-sparse.txt": octave_sparse,
    "array.mtx": lambda a: written(scipy.io.mmwrite, a).decode(),
    "coordinate.mtx": lambda a: written(scipy.io.mmwrite, scipy.sparse.coo_array(a)).decode(),
    "script.m": lambda a: f"clear;\nA = [\n{rows(a, around='  {};')}\n];",
    "transposed.m": lambda a: f"A = [{rows(a.T, ', ')}]';",
    "matlab.txt": matlab_display,
    "repr.txt": numpy_text(repr),
    "str.txt": numpy_text(str),
    "braces.txt": lambda a: "{" + rows(a, ", ", "{{{}}}", ",\n ").replace("e", "*^") + "}",
    "r.txt": r_display,
    "julia.txt": lambda a: "{}×{} Matrix{{Float64}}:\n".format(*a.shape) + rows(a, around=" {}"),
    "r-class.txt": lambda a: '{} x {} Matrix of class "dgeMatrix"\n'.format(*a.shape) + r_display(a),
    "scilab.txt": lambda a: " A  = [{}x{} double]\n\n".format(*a.shape) + rows(a, "  "),
    "symbolic.txt": lambda a: "A =\n \n" + rows(a, ", ", "[ {}]"),
    "loop.txt": lambda a: rows(a, around="[{}]"),
    "typed.txt": lambda a: f"Float64[{rows(a, end='; ')}]",
    "object.json": lambda a: f'{{"A": {a.tolist()}}}',
}
BINARY_FORMS = {
    "a.npy": lambda a: written(np.save, a),
    "a.npz": lambda a: written(np.savez, A=a),
    "sparse.npz": lambda a: written(scipy.sparse.save_npz, scipy.sparse.csr_array(a)),
    "4.mat": lambda a: written(scipy.io.savemat, {"A": a}, format="4"),
    "7.mat": lambda a: written(scipy.io.savemat, {"A": a}, do_compression=True),
    "7.3.mat": lambda a: as_mat_7_3(A=a),
    "a.xlsx": lambda a: as_workbook(A=a.tolist()),
}
