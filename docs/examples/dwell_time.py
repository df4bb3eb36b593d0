"""How long must a controller act after each fault? python docs/examples/dwell_time.py [PICTURE]."""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import rdeframe as rf

MODES = [rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(-1, 0, 1)]  # A fault, and control.
DWELLS = np.linspace(0, 1.6, 17)
SAFE = np.arccosh(1 / np.cos(1))  # From here on, the longest fault and the shortest control have a periodic orbit.


def draw(ax, laws, **style):
    systems = [rf.SwitchedSystem(MODES, holding=laws(dwell)) for dwell in DWELLS]
    chances = [rf.escape_probability(system, -1, horizon=30, atol=0.01, rng=0) for system in systems]
    ax.errorbar(DWELLS, [chance.value for chance in chances], [chance.error for chance in chances], **style)


figure = Figure(figsize=(6.4, 3.8), layout="constrained")
ax = figure.add_subplot(xlabel="dwell time $d$", ylabel="probability of an escape by $t = 30$", xlim=(0, 1.6))
draw(ax, lambda d: [stats.uniform(0, 1), stats.expon(loc=d, scale=0.2)], label="with the dwell time", marker=".")
draw(ax, lambda d: [stats.expon(scale=0.5), stats.expon(scale=d + 0.2)], label="Markov, same mean stays", ls="--")
ax.axvspan(SAFE, DWELLS[-1], color="0.9", label="safe with the dwell time")
ax.legend(loc="center right", bbox_to_anchor=(1, 0.35))
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "dwell-time.png", dpi=110)
