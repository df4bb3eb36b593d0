"""Why an answer can stay undecided, and what helps then."""

MAX_POLES = 10_000

OUT_OF_WORK = "the limit on work was reached"
OUT_OF_BITS = "the limit on precision was reached"
CLUSTER = "det U has a multiple zero or comes extremely close to one, and no exact structure says which"
PAST_DOUBLES = "a number is too large for a double"
TOO_MANY_POLES = f"at most {MAX_POLES:,} poles are listed"

REMEDIES = {
    OUT_OF_WORK: "Look only up to that time, or raise the solver's max_work",
    OUT_OF_BITS: "Look only up to that time, or raise the solver's max_bits",
    CLUSTER: "Look only up to that time, or move the start a little to split the zero",
    PAST_DOUBLES: "Change the units",
    TOO_MANY_POLES: "Look only up to that time",
}


class UndecidedError(Exception):
    """The search ends here. The message is one of the reasons above."""


class ImpreciseError(Exception):
    """The balls are too wide to decide something. More bits will narrow them."""
