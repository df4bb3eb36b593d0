"""A random matrix reads back exactly from each form, and with one line damaged it is refused or unchanged."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import rdeframe as rf
from rdeframe.io import load_matrix
from rdeframe.io.formats.labels import content_lines
from rdeframe.io.formats.tables import parse_table, read_clean_table
from rdeframe.io.shapes import is_square
from tests.support.matrix_files import BINARY_FORMS, TEXT_FORMS

# Fifteen digits are all that a spreadsheet keeps.
ENTRIES = st.floats(-1e100, 1e100).map(lambda x: float(f"{x:.15g}") if abs(x) > 1e-100 else 0.0)
MATRICES = arrays(float, st.tuples(st.integers(2, 4), st.integers(2, 5)), elements=ENTRIES)

# No reader can notice damage that leaves a well-formed file, such as a changed digit or a table's lost row.
DAMAGES = {
    "a stray letter": lambda line, at: f"{line[:at]}q{line[at:]}",
    "a stray mark": lambda line, at: f"{line[:at]}?{line[at:]}",
    "a symbol in front": lambda line, at: f"-pi {line}",
    "a product": lambda line, at: f"{line}*2",
    "an elision": lambda line, at: f"{line} ... 7",
    "a factor above": lambda line, at: f"2.5e+03 *\n{line}",
    "a formula above": lambda line, at: f"sqrt(2)\n{line}",
    "a longer row above": lambda line, at: f"7 7 7 7 7 7 7\n{line}",
}
# These say how much they hold, so a line that is lost or doubled shows too.
COUNTED = ("octave.mat", "octave-sparse.txt", "array.mtx", "coordinate.mtx")
MISCOUNTS = {"lost": lambda line, at: "", "doubled": lambda line, at: f"{line}\n{line}"}


@pytest.mark.parametrize("name", [*TEXT_FORMS, *BINARY_FORMS])
@settings(max_examples=10)
@given(matrix=MATRICES)
def test_each_form_reads_back_exactly(tmp_path_factory, name, matrix):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(TEXT_FORMS[name](matrix).encode() if name in TEXT_FORMS else BINARY_FORMS[name](matrix))
    np.testing.assert_array_equal(load_matrix(path, square=False), matrix, strict=True)


@pytest.mark.parametrize("name", TEXT_FORMS)
def test_a_damaged_line_is_refused_or_changes_nothing(saved, name):
    rng = np.random.default_rng(0)
    for shape in (2, 2), (3, 4):
        matrix = rng.normal(size=shape).round(3) * 10.0 ** rng.integers(-6, 6, shape) * (rng.random(shape) > 0.2)
        lines = TEXT_FORMS[name](matrix).split("\n")
        for index, line in enumerate(lines):
            for damage in (DAMAGES | MISCOUNTS if name in COUNTED else DAMAGES).values():
                text = "\n".join([*lines[:index], damage(line, rng.integers(len(line) + 1)), *lines[index + 1 :]])
                try:
                    found = load_matrix(saved(text, name), square=False)
                except rf.InputError:
                    continue
                np.testing.assert_array_equal(found, matrix, strict=True, err_msg=text)


@pytest.mark.parametrize("name", BINARY_FORMS)
def test_a_binary_file_that_was_cut_short_is_refused(saved, name):
    content = BINARY_FORMS[name](np.array([[0.5, -1, 2], [3, 4.5, 0]]))
    for length in (10, len(content) // 2, len(content) - 9):
        with pytest.raises(rf.InputError):
            load_matrix(saved(content[:length], name))


CELLS = st.sampled_from(["0", "1", "2", "0.0", "1.5", "-3", "1,5", "1,234", "05", "1e0", "1 200", ""])
NAMES = st.sampled_from(["", "0", "1", "a", '"V1"', "pi", "index", "inf", "x2"])


@settings(max_examples=300)
@given(st.integers(1, 3), st.sampled_from(",;\t| "), st.sampled_from([None, ".", ","]), st.data())
def test_numpys_reader_takes_only_tables_that_read_the_same_without_it(width, separator, decimal, data):
    header = data.draw(st.lists(st.tuples(*[NAMES] * width), max_size=1))
    rows = data.draw(st.lists(st.tuples(*[CELLS] * width), min_size=1, max_size=3))
    text = "\n".join(map(separator.join, header + rows))
    if (quick := read_clean_table(text, decimal)) is not None:
        np.testing.assert_array_equal(parse_table(content_lines(text), is_square, decimal), quick, strict=True)


@pytest.mark.parametrize("name", [name for name in TEXT_FORMS if name not in COUNTED and name != "object.json"])
def test_a_title_and_a_source_line_change_nothing(saved, name):
    matrix = np.array([[0.5, -1.25, 2], [1.5, 0.75, -3], [-2.5, 4, 12.5]])
    text = f"Drift of the plant\n{TEXT_FORMS[name](matrix).rstrip()}\nSource: table 2\n"
    np.testing.assert_array_equal(load_matrix(saved(text, name)), matrix)
