"""Results as Markdown tables and figures, ready for the docs."""

from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def table(header, rows):
    for cells in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print(flush=True)


def mean_and_interval(values, style):
    """With its 95% interval, by bootstrap."""
    means = np.random.default_rng(0).choice(values, (10_000, len(values))).mean(axis=1)
    low, high = np.percentile(means, [2.5, 97.5])
    return f"{np.mean(values):{style}} ({low:{style}} to {high:{style}})"


@contextmanager
def figure(name, height=3.0):
    drawing = Figure(figsize=(7, height), layout="constrained")
    axes = drawing.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    yield axes
    FIGURES.mkdir(exist_ok=True)
    drawing.savefig(FIGURES / f"{name}.png", dpi=110, metadata={"Software": None})


def plot_shares(name, groups, shares, label):
    """A bar for each of the `shares`' series in each group."""
    with figure(name, height=1 + 0.45 * len(groups)) as axes:
        for index, (series, values) in enumerate(shares.items()):
            offset = 0.8 * (index + 0.5) / len(shares) - 0.4
            axes.barh(np.arange(len(groups)) + offset, 100 * np.array(values), 0.8 / len(shares), label=series)
        axes.set_yticks(range(len(groups)), groups)
        axes.set(xlabel=label, xlim=(0, 100), ylim=(len(groups) - 0.5, -0.5))
        axes.figure.legend(loc="outside upper center", ncols=len(shares), frameon=False)
