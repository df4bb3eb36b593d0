"""Redraw the six figures of Ogura and Martin's paper: python docs/examples/paper_figures.py [FOLDER]."""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rdeframe as rf

ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 403)[1:-1]
SCALAR = rf.RiccatiSystem.scalar(linear=2, quadratic=1)
VECTOR = rf.RiccatiSystem([[-1, 2, -1], [0, 2, -1], [-1, 3, -3]])


def draw_mean(ax, omega, rate, solver="auto", **style):
    modes = [rf.RiccatiSystem.scalar(omega, 0, omega), rf.RiccatiSystem.scalar(-1, 0, -1)]
    mean = rf.mean_escape_time(rf.SwitchedSystem(modes, rate=rate), np.tan(ANGLES), solver=solver)
    rf.plot.mean_curve(ANGLES, mean, ax=ax, **style).set_xlabel("starting angle θ")


def mean_by_speed(ax):
    for omega, line in (1, "-"), (10, "--"), (100, ":"):
        draw_mean(ax, omega, 1, label=f"ω = {omega}", linestyle=line)


def mean_by_rate(ax):
    for rate, line in (0.01, ":"), (1, "-"), (10, "--"):
        draw_mean(ax, 1, rate, label=f"λ = {rate}", linestyle=line)
    with warnings.catch_warnings(action="ignore", category=rf.AccuracyWarning):  # Falling short is the point.
        draw_mean(ax, 1, 10, rf.get_solver("power-series", terms=21), label="λ = 10, 21 terms", linestyle="-.")


def scalar_sequence(ax):
    rf.plot.lambert_sequence(rf.escape_time(SCALAR, 1, solver="lambert-w"), ax=ax)


def vector_sequence(ax):
    rf.plot.lambert_sequence(rf.escape_time(VECTOR, [-0.5, -0.5], solver="lambert-w"), ax=ax)


def scalar_map(ax):
    rf.plot.escape_map(rf.escape_map(SCALAR, samples=5000, rng=0), arctan=True, ax=ax)


def vector_map(ax):
    rf.plot.escape_map(rf.escape_map(VECTOR, samples=400_000, rng=0), arctan=True, ax=ax)


def main(folder="figures"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    drawings = mean_by_speed, mean_by_rate, scalar_sequence, vector_sequence, scalar_map, vector_map
    for number, draw in enumerate(drawings, start=1):
        figure = Figure(figsize=(6, 4.4), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(path := Path(folder, f"{number}_{draw.__name__}.png"), dpi=120)
        print(path)


if __name__ == "__main__":
    main(*sys.argv[1:2])
