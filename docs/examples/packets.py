"""The long-run variance of a filter against the chance that a packet arrives. It writes figures/packets.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rdeframe as rf

GROWTH = 1.25
arrivals = np.array([0.2, 0.28, 0.36, *np.linspace(0.52, 1, 9)])
links = (rf.models.sampled_filter(A=GROWTH, C=1, W=1, V=1, start=1, arrival=p, discrete=True) for p in arrivals)
found = [rf.state_statistics(link, 1.0, np.inf, quantiles=0.5, rtol=0.05, rng=0) for link in links]

ax = plt.subplots(figsize=(6, 3.5), layout="constrained")[1]
means = np.array([own.mean for own in found])
ax.errorbar(arrivals, np.where(np.isfinite(means), means, np.nan), [own.error for own in found], fmt="o-", label="mean")
ax.plot(arrivals, [own.quantiles for own in found], "s--", label="median")
ax.axvspan(arrivals[0], 1 - GROWTH**-2, color="0.85", label="infinite mean")
ax.set(xlabel="chance of an arrival", ylabel="variance of the prediction", ylim=(0, None))
ax.legend()
Path("figures").mkdir(exist_ok=True)
plt.savefig("figures/packets.png", dpi=100)
