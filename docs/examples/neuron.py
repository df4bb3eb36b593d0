"""A quadratic integrate-and-fire neuron whose input switches between +1 and −1."""

import rdeframe as rf
from rdeframe.models import Neuron

neuron = Neuron(currents=[1, -1], rate=1)
interval = rf.mean_escape_time(neuron)
print("mean time to a spike:", interval.by_mode.round(8))  # mean time to a spike: [7.16852681 7.4364974 ]

spikes = rf.sample_escape_times(neuron, neuron.start, 100_000, rng=0)
print(f"the same by sampling: {spikes.mean:.1f}")  # the same by sampling: 7.2
print(f"median {spikes.quantile(0.5):.1f}, and P(silent for 20) = {spikes.survival(20):.2f}")
