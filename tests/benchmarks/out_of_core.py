"""Fits a table on disk that is larger than the memory of two Dask workers together."""

import argparse
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster
from report import table

from rsco_plugins import robust_mean
from rsco_plugins.dask import from_npy
from rsco_plugins.sklearn import RobustRegressor

DIM, CHUNK_ROWS, WORKER_BYTES = 200, 20_000, 700e6
TRUTH = np.full(DIM, DIM**-0.5)


def write(path, n):
    """A leverage cluster fills the first tenth of the chunks. Returns y."""
    rng, targets = np.random.default_rng(0), []
    center = 3 * rng.standard_normal(DIM)
    with open(path, "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (n, DIM)}
        np.lib.format.write_array_header_1_0(file, header)
        for first in range(0, n, CHUNK_ROWS):
            X, bad = rng.standard_normal((CHUNK_ROWS, DIM)), first < n // 10
            X = 0.1 * X + center if bad else X
            targets.append(X @ TRUTH + (-20 if bad else rng.standard_normal(CHUNK_ROWS)))
            X.tofile(file)
    return np.concatenate(targets)


def measured(job, log):
    """Its result, seconds, chunks read, bytes on all sockets, and the driver's added memory."""
    process, done = psutil.Process(), threading.Event()
    memory = [process.memory_info().rss]

    def watch():
        while not done.wait(0.01):
            memory.append(process.memory_info().rss)

    log.write_bytes(b"")
    threading.Thread(target=watch).start()
    sent, start = psutil.net_io_counters().bytes_sent, time.perf_counter()
    result = job()
    seconds, sent = time.perf_counter() - start, psutil.net_io_counters().bytes_sent - sent
    done.set()
    return result, seconds, log.stat().st_size, sent, max(memory) - memory[0]


def main(folder, n):
    path, log = folder / "X.npy", folder / "reads"
    y = write(path, n)

    def counted(chunk):
        with open(log, "ab") as file:
            file.write(b".")
        return chunk

    X = from_npy(path, chunk_rows=CHUNK_ROWS).map_blocks(counted, meta=np.empty((0, DIM)))
    jobs = {
        "`RobustRegressor`": lambda: RobustRegressor().fit(X, y).coef_ - TRUTH,
        "`robust_mean`": lambda: robust_mean(X, 0.1),
    }
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    rows = []
    with (
        LocalCluster(n_workers=2, memory_limit=WORKER_BYTES, **options) as cluster,
        Client(cluster),
    ):
        for name, job in jobs.items():
            error, seconds, reads, sent, memory = measured(job, log)
            clean_error = np.sqrt(DIM / (0.9 * n))
            figures = seconds, reads / X.numblocks[0], sent / 1e6, memory / 1e6
            rows.append([name, *(f"{v:.0f}" for v in figures), np.linalg.norm(error) / clean_error])
    title = f"X is {X.nbytes / 1e9:.1f} GB; the workers have {2 * WORKER_BYTES / 1e9:.1f} GB"
    header = ["seconds", "passes", "traffic, MB", "driver's peak, MB added", "error over √(d/n)"]
    table([title, *header], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chunks", type=int, default=100, help=f"of {CHUNK_ROWS} rows each")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().chunks * CHUNK_ROWS)
