"""Why an answer can stay undecided, and what helps then."""

from rdeframe.results import Reason

MAX_POLES = 10_000

OUT_OF_WORK = Reason("the limit on work was reached", "out-of-work")
OUT_OF_BITS = Reason("the limit on precision was reached", "out-of-bits")
CLUSTER = Reason(
    "det U has a multiple zero or comes extremely close to one, and no exact structure says which", "zero-cluster"
)
PAST_DOUBLES = Reason("a number is too large for a double", "past-doubles")
TOO_MANY_POLES = Reason(f"at most {MAX_POLES:,} poles are listed", "too-many-poles")

REMEDIES = {
    OUT_OF_WORK: "Look only up to that time, or raise the solver's max_work",
    OUT_OF_BITS: "Look only up to that time, or raise the solver's max_bits",
    CLUSTER: "Look only up to that time, or move the start a little to split the zero",
    PAST_DOUBLES: "Change the units",
    TOO_MANY_POLES: "Look only up to that time",
}


class UndecidedError(Exception):
    """The search ends here. The argument is one of the reasons above."""

    @property
    def reason(self) -> Reason:
        return self.args[0]


class ImpreciseError(Exception):
    """The balls are too wide to decide something. More bits will narrow them."""
