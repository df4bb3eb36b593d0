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
