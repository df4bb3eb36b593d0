"""States from a Kalman form, in which rounding cannot stir what is at rest or feed back what is not felt."""

import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow.invariance.kalman import KalmanForm
from rdeframe.flow.orbits.states import States
from rdeframe.flow.stacks import symmetrised

_ROUNDING = 2 * EPS  # Proof, times the order: of the products and their factors, relative to the terms.


@np.errstate(all="ignore")
def restored(form: KalmanForm, found: States, times: Floats, symmetric: bool) -> States:
    """Y = offset + left·W·right and its log det U, from the states W of the form."""
    offset, left, right = (part.astype(float) for part in (form.offset, form.left, form.right))
    states, growth = offset + left @ found.states @ right, float(form.rate) * times
    terms = np.abs(offset) + np.abs(left) @ np.abs(found.states) @ np.abs(right)
    gain = np.abs(left).sum(axis=1).max() * np.abs(right).sum(axis=0).max()
    return States(
        symmetrised(states) if symmetric else states,
        gain * found.error + _ROUNDING * len(form.matrix) * terms.max(axis=(1, 2)),
        found.log_det + growth,
        found.log_det_error + _ROUNDING * (np.abs(found.log_det) + np.abs(growth)),
    )
