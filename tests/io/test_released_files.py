"""Whatever a release read rightly still opens.

The data list each pair of a form and a caption that 2ba2561 or e26b179 read rightly. To renew them, run `read_rightly`
with that release first on the path.
"""

import json
import warnings
from contextlib import suppress
from itertools import product

import numpy as np

import rdeframe as rf
from rdeframe.io import load_matrix
from tests.support.matrix_files import TEXT_FORMS, r_display, rows
from tests.support.reference import ROOT

MATRICES = {"square": np.array([[0, -1.5], [1, 0]]), "tall": np.array([[2, 0.5], [-3, 1], [7, 0]])}
FORMS = TEXT_FORMS | {
    "r-prompt.txt": lambda a: f"> print(A)\n{r_display(a)}\n> ",
    "scilab-prompt.txt": lambda a: "--> A\n A  = \n\n" + rows(a),
    "table.m": rows,
    "assigned.txt": lambda a: f"A = [{rows(a, ', ')}];",
    "notes.csv": lambda a: "a,b,note\n" + rows(a, ",", "{},checked by hand"),
    "labels.csv": lambda a: rows(a, ",", "angle of the arm,{}").replace("arm", "leg", 1),
    "dates.csv": lambda a: rows(a, ",", "2024-05-01,{}").replace("-01,", "-02,", 1),
    "units.csv": lambda a: "[m],[s]\n" + rows(a, ","),
}
TITLES = (
    "", "System matrix", "A:", "A =", "E", "Plant, as of 1 May 2024", "3 state model", "Table 2: the drift", "n = 3",
    "[Plant]", "x = [position, speed]", "y0 = [1, 2]", "Column 1", "2x2 state matrix", "Plant (see [3])", "(* c *)",
    "2024-05-01", "------", "> A",
)  # fmt: skip


def read_rightly(folder):
    """For each matrix and form, the numbers of the titles under which it is read."""
    found = {}
    for (kind, matrix), (name, write), (number, title) in product(MATRICES.items(), FORMS.items(), enumerate(TITLES)):
        (folder / name).write_text(f"{title}\n" * bool(title) + write(matrix), encoding="utf-8")
        with suppress(rf.InputError), warnings.catch_warnings(action="ignore"):
            if np.array_equal(load_matrix(folder / name), matrix):
                found.setdefault(f"{kind} {name}", []).append(number)
    return found


def test_what_a_release_read_still_opens(tmp_path):
    released, found = json.loads((ROOT / "tests/data/released-matrices.json").read_text()), read_rightly(tmp_path)
    lost = [(form, TITLES[n]) for form, titles in released.items() for n in titles if n not in found.get(form, ())]
    assert not lost
