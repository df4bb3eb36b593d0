"""The rows of the kernel's work arrays, each of which has one column for each lane, and the codes that they hold."""

# `numbers`, which has no lanes: from SweepTables, the unit of time, the reach, `growth`, `limits`, `basin_margins`
# and `close_call`.
TIME_UNIT, REACH, ABSCISSA, EXCESS, CONDITION = range(5)
MARGIN, STEP_ERROR, STEP_GROWTH, MAX_PERTURBATION, ROUNDING_OVER_TRUNCATION, MAX_IMAGINARY, TOLERANCE = range(5, 12)
COORDINATES_NORM, EIGENVECTOR_ERROR = range(12, 14)
APPROACH_SLOPE, MAX_CLOSENESS = range(14, 16)

# `bound`: the fields of rdeframe's RegularityBound.
SLOPE, CURVATURE, MULTIPLIER_NORM, VALID_TO, POLE_DISTANCE, POLE_ERROR, BOUND_ROWS = range(7)

# `progress`, which lasts from round to round: the time t, the duration, the steps taken, and exp(γt).
NOW, END, COUNT, TRANSIENT_GROWTH, PROGRESS_ROWS = range(5)

# `current`, for this round: ‖X‖², or ‖Y‖² without brackets; the error of the frame X and of its coordinates in the
# eigenbasis; a number that is positive in the basin; the next time; the step to it; and one of the four decisions.
SQUARED_NORM, ERROR, COORDINATE_ERROR, BASIN_MARGIN, THEN, STEP, DECISION, CURRENT_ROWS = range(8)
CONTINUES, AT_POLE, CANNOT_STEP, CLOSE_CALL = 0.0, 1.0, 2.0, 3.0

# `answers`: what to record. CODE is negative while a state goes on, and ARRIVED is 1 or nan, to multiply the state by.
TIME, LOWER, UPPER, CODE, ARRIVED, ANSWER_ROWS = range(6)
FINISHED, IN_BASIN, OUT_OF_PRECISION, OUT_OF_STEPS = range(4)  # FINISHED is at a pole or at the end of the duration.

TERMS = 5  # Blocks of k rows in the tables: four terms of U's series, and the bound on the rest.
