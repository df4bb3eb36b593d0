"""Heston's model: when a moment of the price explodes, and which moments are finite after a year."""

import rdeframe as rf
from rdeframe.models import Heston

model = Heston(kappa=1, sigma=1, rho=0.99, p=2.5)
explosion = rf.escape_time(model)
print(f"E[S^2.5] is finite for {explosion.time:.9f} years")  # E[S^2.5] is finite for 1.123552965 years

highest = rf.critical_parameter(lambda p: Heston(kappa=4, sigma=1, rho=-0.5, p=p), (1, 100), horizon=1)
print(f"finite at one year up to p = {highest.value:.8f}")  # finite at one year up to p = 11.69054232
