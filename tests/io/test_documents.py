import pytest

import rdeframe as rf

DEEP = ".".join("a" * 3000)


@pytest.mark.parametrize(
    "text",
    [
        f"y0.{DEEP} = 1",
        f"[options.{DEEP}]",
        f"y0 = {{{DEEP} = 1}}",
        "y0 = " + f"{{{DEEP[:99]} = " * 60 + "1" + "}" * 60,
        '{"y0": ' + "[" * 500 + "]" * 500 + "}",
    ],
    ids=["key", "table", "inline", "mixed", "json"],
)
def test_deep_nesting_is_refused(saved, text):
    with pytest.raises(rf.InputError, match="nested past the limit"):
        rf.io.load_problem(saved(text, "problem.toml"))


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("matrix = [[0.,-1.],[1.,0.]]", "digits on both sides"),
        ("matrix = [\n  [0, -.5],\n  [1, 0]]", "digits on both sides"),
        ("matrix = [0 -1; 1 0]", r'in quotes, as in "\[0 -1; 1 0\]"'),
        ("matrix = A.csv", "in quotes"),
        (r'matrix = "C:\Users\A.csv"', "forward slashes"),
        (r'matrix = "C:\temp\new.csv"', "Write / instead"),
        ("y0 = 1", "Mend that place"),
    ],
)
def test_a_slip_in_toml_says_what_to_type(saved, line, remedy):
    with pytest.raises(rf.InputError, match=remedy):
        rf.io.load_problem(saved(f"y0 = 0\n{line}\nk = 1\n", "problem.toml"))
