"""CPU time of `read_tracks`, with all its checks, against pandas reading the same file."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from colloidfp.io.tracks import read_tracks


def cpu_s(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def main(rows):
    rng = np.random.default_rng(0)
    frame, particle = np.divmod(np.arange(rows), 6)
    x, y = rng.uniform(0, 384, (2, rows)).round(4)
    table = pd.DataFrame({"frame": frame, "particle": particle, "x": x, "y": y})
    print(f"{rows:,} rows\n{'file':>18} {'pandas s':>9} {'colloidfp s':>12} {'ratio':>6}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "tracks"
        for name, write, peer in (
            ("Parquet", table.to_parquet, pd.read_parquet),
            (
                "Parquet, shuffled",
                lambda to: table.sample(frac=1, random_state=0).to_parquet(to),
                pd.read_parquet,
            ),
            ("CSV", lambda to: csv.write_csv(pa.table(table), to), pd.read_csv),
        ):
            write(path)
            peer_s, own_s = (min(cpu_s(read, path) for _ in range(2)) for read in (peer, read_tracks))
            print(f"{name:>18} {peer_s:>9.2f} {own_s:>12.2f} {own_s / peer_s:>6.2f}", flush=True)


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if sys.argv[1:] else 10_000_000)
