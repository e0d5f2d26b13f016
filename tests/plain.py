"""Synthetic recordings and a frame-by-frame analysis, both written the slow and obvious way."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

PIXEL_UM = 0.1
ORIGIN_PX = (200.0, 150.0)
TRIANGLE = [[1.0, 0.0], [-1.0, 1.5], [0.0, -2.0]]


def brownian_recording(
    seed, *, homes=TRIANGLE, rate=0.1, duration=600.0, fps=10.0, diffusion=0.3, local=False
):
    """Free particles dragged home in 1 s and held 0.5 s. Returns positions (F, N, 2) in um and the reset log."""
    rng = np.random.default_rng(seed)
    homes = np.array(homes)
    time = np.arange(int(duration * fps)) / fps
    xy = np.tile(homes, (len(time), 1, 1))
    rows = [(0.0, 0.75, None)]
    for group in [[i] for i in range(len(homes))] if local else [list(range(len(homes)))]:
        release = 0.75
        while release < time[-1]:
            reset = release + rng.exponential(1 / rate)
            first, end, home = np.searchsorted(time, [release, reset, reset + 1.0])
            steps = np.diff(np.concatenate([[release], time[first:end], [reset]]))[:, None, None]
            kicks = rng.normal(size=(len(steps), len(group), 2)) * np.sqrt(2 * diffusion * steps)
            path = homes[group] + np.cumsum(kicks, axis=0)
            xy[first:end, group] = path[:-1]
            xy[end:home, group] = path[-1] + (time[end:home] - reset)[:, None, None] * (
                homes[group] - path[-1]
            )
            release = reset + 1.5
            if reset < time[-1]:
                rows.append((reset, release, group[0] if local else None))
    log = pd.DataFrame(rows, columns=["start_s", "end_s", "particle"]).sort_values("start_s")
    return xy, log.astype({"particle": "Int64"}) if local else log.drop(columns="particle")


def walk_through(xy, log, fps, line_um, counted=False):
    """Apply the definitions of a run to a globally reset recording. Rows of (run, particle, time_s, arrived)."""
    start, end = log.start_s.to_numpy(), log.end_s.to_numpy()
    rows, run, begun, times = [], 0, end[0], {}
    for frame, positions in enumerate(xy):
        now = frame / fps
        if now < begun:
            continue
        carried = (np.minimum(end, now) - start)[start >= begun].clip(min=0).sum()
        clock = now - begun - (0 if counted else carried)
        if ((start <= now) & (now < end)).any():
            continue
        for particle, (x, _) in enumerate(positions):
            if x >= line_um:
                times.setdefault(particle, clock)
        if len(times) == len(positions):
            rows += [(run, particle, times[particle], True) for particle in sorted(times)]
            begun, run, times = min(end[end > now], default=np.inf), run + 1, {}
    if begun < (len(xy) - 1) / fps:
        rows += [(run, i, times.get(i, clock), i in times) for i in range(xy.shape[1])]
    return pd.DataFrame(rows, columns=["run", "particle", "time_s", "arrived"])


def track_table(xy):
    frames, count, _ = xy.shape
    pixels = xy.reshape(-1, 2) / PIXEL_UM + ORIGIN_PX
    table = {"frame": np.repeat(np.arange(frames), count), "particle": np.tile(np.arange(count), frames)}
    return pd.DataFrame(table | {"x": pixels[:, 0], "y": pixels[:, 1]}).dropna()


def write_csv(table, path):
    """pyarrow writes numbers several times faster than pandas, but would quote text."""
    if len(table.select_dtypes("number").columns) < len(table.columns):
        table.to_csv(path, index=False)
        return
    with path.open("wb") as stream:
        stream.write(",".join(table.columns).encode() + b"\n")
        csv.write_csv(
            pa.Table.from_pandas(table, preserve_index=False), stream, csv.WriteOptions(include_header=False)
        )


def write_experiment(folder, recordings, *, homes=TRIANGLE, line_um=2.0, fps=10.0, scope="global"):
    """Write (tracks or positions, log, rate) triples and their protocol. Returns the protocol's path."""
    folder = Path(folder)
    text = f"""
        [particles]
        radius_um = 0.5
        [traps]
        positions_um = {np.array(homes).tolist()}
        [target]
        distance_um = {line_um}
        [reset]
        scope = "{scope}"
        [camera]
        fps = {fps}
        pixel_size_um = {PIXEL_UM}
        origin_px = {list(ORIGIN_PX)}
    """
    for index, (tracks, log, rate) in enumerate(recordings):
        table = tracks if isinstance(tracks, pd.DataFrame) else track_table(tracks)
        write_csv(table, folder / f"tracks{index}.csv")
        log.to_csv(folder / f"resets{index}.csv", index=False)
        text += f'[[recordings]]\npath = "tracks{index}.csv"\nreset_log = "resets{index}.csv"\nrate_per_s = {rate}\n'
    (folder / "protocol.toml").write_text(text)
    return folder / "protocol.toml"
