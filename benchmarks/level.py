"""A source doubles and stays so: what its region reads, as a factor of the moment before."""

from functools import partial

import numpy as np

from benchmarks.report import table
from benchmarks.streams import in_parallel
from harness.feedback import doubling

SPANS, SEEDS = ((2, 10), (10, 30), (30, 60), (60, 180), (180, 300)), 6


def main():
    rows = []
    for name, region in (("adapting", {}), ("`frozen`", {"frozen": True})):
        factors = np.transpose(in_parallel(partial(doubling, SPANS, **region), range(SEEDS)))
        rows.append([name, *(f"{span.mean():.2f} ({span.min():.2f} to {span.max():.2f})" for span in factors)])
    table(["seconds after", *(f"{start} to {stop}" for start, stop in SPANS)], rows)


if __name__ == "__main__":
    main()
