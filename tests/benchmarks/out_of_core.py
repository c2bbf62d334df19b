"""Fits tables on disk with two Dask workers, counting passes and the driver's memory.

The largest is more than the memory of the two workers together.
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster
from report import table

from rsco_plugins import robust_mean
from rsco_plugins.dask import from_npy
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

CHUNK_CELLS = 4_000_000
MEDIAN = 'RobustRegressor(loss="quantile")'


def write(folder, n, dim):
    """A leverage cluster fills the first tenth of the rows. Returns the true coefficients."""
    rng, targets, truth = np.random.default_rng(0), [], np.full(dim, dim**-0.5)
    center = 3 * rng.standard_normal(dim) + 3 * truth
    with open(folder / "X.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (n, dim)}
        np.lib.format.write_array_header_1_0(file, header)
        for part in range(100):
            X, bad = rng.standard_normal((n // 100, dim)), part < 10
            X = 0.3 * X + center if bad else X
            targets.append(X @ truth + (-20 if bad else rng.logistic(size=len(X))))
            X.tofile(file)
    np.save(folder / "y.npy", np.concatenate(targets)[:, None])
    return truth


def measured(job, log):
    """Its result, seconds, chunks read, bytes on all sockets, and the driver's peak allocation."""
    log.write_bytes(b"")
    tracemalloc.start()
    sent, start = psutil.net_io_counters().bytes_sent, time.perf_counter()
    result = job()
    seconds, sent = time.perf_counter() - start, psutil.net_io_counters().bytes_sent - sent
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, seconds, log.stat().st_size, sent, peak


def rows_of(folder, n, dim, names):
    truth, log, chunk_rows = write(folder, n, dim), folder / "reads", CHUNK_CELLS // dim

    def counted(chunk):
        with open(log, "ab") as file:
            file.write(b".")
        return chunk

    X, y = (from_npy(folder / name, chunk_rows=chunk_rows) for name in ("X.npy", "y.npy"))
    X, y = X.map_blocks(counted, meta=np.empty((0, dim))), y[:, 0]
    # Each job's error, and the variance of one clean row's contribution to it.
    jobs = {
        "RobustRegressor": (lambda: RobustRegressor().fit(X, y).coef_ - truth, np.pi**2 / 3),
        "RobustClassifier": (lambda: RobustClassifier().fit(X, y > 0).coef_[0] - truth, 4.84),
        "robust_mean": (lambda: robust_mean(X, 0.1), 1.0),
        MEDIAN: (lambda: RobustRegressor(loss="quantile").fit(X, y).coef_ - truth, 4.0),
    }
    for name in names:
        job, variance = jobs[name]
        error, seconds, reads, sent, memory = measured(job, log)
        figures = seconds, reads / X.numblocks[0], sent / 1e6, memory / 1e6
        ratio = np.linalg.norm(error) / np.sqrt(variance * dim / (0.9 * n))
        yield [f"`{name}`", f"{n:,} × {dim:,}", *(f"{v:.0f}" for v in figures), ratio]


def main(folder, shrink, only):
    both = ["RobustRegressor", "RobustClassifier"]
    # The memory of a worker, and the tables. One worker must hold the sample of a wide one.
    groups = {
        "large": (700e6, [(2_000_000, 200, [*both, "robust_mean"])]),
        "long": (700e6, [(2_000_000, 10, [both[0], MEDIAN]), (8_000_000, 10, both[:1])]),
        "wide": (12e9, [(20_000, 700, both), (50_000, 2000, both[:1])]),
    }
    header = ["seconds", "passes", "traffic, MB", "driver's peak, MB", "error over the expected"]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    for name in only:
        memory, tables = groups[name]
        with LocalCluster(n_workers=2, memory_limit=memory, **options) as cluster, Client(cluster):
            list(rows_of(folder, 1000, 2, both))  # So that imports are not counted.
            rows = [row for n, d, jobs in tables for row in rows_of(folder, n // shrink, d, jobs)]
        table([f"Workers of {memory / 1e9:g} GB", "X", *header], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shrink", type=int, default=1, choices=[1, 2, 5, 10], help="fewer rows")
    groups = ["large", "long", "wide"]
    parser.add_argument("--only", nargs="+", choices=groups, default=groups)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The dropped rows")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), arguments.shrink, arguments.only)
