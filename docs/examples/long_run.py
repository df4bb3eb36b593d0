"""A firing rate and a Lyapunov exponent against the switching rate: python docs/examples/long_run.py [FOLDER]."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rdeframe as rf
from rdeframe.models import Neuron

RATES = np.geomspace(0.01, 100, 41)


def firing_rate(ax):
    neurons = [Neuron([4, 0.25], rate=rate) for rate in RATES]
    means = np.array([rf.mean_escape_time(neuron).by_mode for neuron in neurons])
    ax.plot(RATES, [rf.escape_rate(neuron).value for neuron in neurons], "k", linewidth=2, label="firing rate")
    ax.plot(RATES, 1 / means[:, 0], "--", label="1 / mean time to a spike, from I = 4")
    ax.plot(RATES, 1 / means[:, 1], ":", label="1 / mean time to a spike, from I = 0.25")
    ax.set(ylabel="spikes per unit of time", title="A neuron whose input switches between 4 and 0.25")


def stability(ax):
    for shear in (10, 4):
        modes = [rf.RiccatiSystem([[-1, shear], [0, -1]]), rf.RiccatiSystem([[-1, 0], [-shear, -1]])]
        exponents = [rf.lyapunov_exponent(rf.SwitchedSystem(modes, rate=rate), 0.3).value for rate in RATES]
        ax.plot(RATES, exponents, "-" if shear == 10 else "--", label=f"shear c = {shear}")
    ax.axhspan(0, 1.15, color="0.92", label="unstable")
    ax.set(ylim=(-1.05, 1.15), ylabel="Lyapunov exponent", title="Switching between two stable shears")


def main(folder="figures"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for draw in (firing_rate, stability):
        figure = Figure(figsize=(6, 3.8), layout="constrained")
        draw(ax := figure.add_subplot(xscale="log", xlabel="switching rate", xlim=RATES[[0, -1]]))
        ax.legend()
        figure.savefig(path := Path(folder, f"{draw.__name__.replace('_', '-')}.png"), dpi=110)
        print(path)


if __name__ == "__main__":
    main(*sys.argv[1:2])
