import numpy as np

import rdeframe as rf

# y' = 2y + y² from 1 escapes at ½ ln 3.
result = rf.escape_time(rf.RiccatiSystem.scalar(0, 2, 1), 1.0, solver=rf.get_solver("arb", digits=40))
print(result.decimal)  # 0.5493061443340548456976226184612628523237
print(result.lower, result.upper)  # 0.5493061443340548 0.5493061443340549

# U = exp(−t) cos t, beside a mode exp(t) that any rounding error would excite.
hidden = rf.RiccatiSystem([[0, 1, 0], [0, 0, 1], [2, 0, -1]], k=1)
poles = rf.find_poles(hidden, [-1, 0], horizon=40, solver="arb")
print(len(poles.times), poles.decimal[-1])  # 13 39.26990816987242

# Y = tan t, at the double nearest to π/2.
path = rf.trajectory(rf.RiccatiSystem.scalar(1, 0, 1), 0.0, [np.pi / 2], solver=rf.get_solver("arb", digits=25))
print(path.decimal[0, 0, 0])  # 16331239353195369.75596774

# Y' = Y² from the identity has a double pole at 1. These entries of 1e-17 turn it into a near miss.
square, start = rf.RiccatiSystem(-np.eye(4, k=2), k=2), [[1, -1e-17], [1e-17, 1]]
print(rf.escape_time(square, start).status)  # escapes
print(rf.escape_time(square, start, solver="arb").status)  # never
