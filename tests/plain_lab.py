"""Synthetic non-interacting colloids, with what goes wrong in a real lab. It shares no code with the package.

`film` makes the true experiment. Its methods spoil it, and give its tables as a lab might keep them.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

D, PIXEL_UM, CENTRE_PX = 0.164, 0.11, 150.0
HEXAGON = 2.5 * np.array([(np.cos(a), np.sin(a)) for a in np.radians(np.arange(0, 360, 60))])
DRAG_UM_S, HOLD_S, OPENING_S = 2.0, 1.0, 2.03
FIELD_UM = 14.0


def closest_pair_first(xy, homes):
    distance = np.linalg.norm(xy[:, None] - homes, axis=-1)
    trap = np.full(len(xy), -1)
    for cell in np.argsort(distance, axis=None):
        particle, site = divmod(cell, len(homes))
        if trap[particle] < 0 and site not in trap:
            trap[particle] = site
    return trap


def film(
    seed, hours=3.0, rate=0.025, fps=10.0, *, line=3.0, homes=HEXAGON, diffusion=D, flow=(0.0, 0.0),
    noise=0.012, spread=0.02, blur=False, linger=0.0, nearest=False, local=False, restart=False,
):  # fmt: skip
    """Film an experiment. With `blur`, a frame is the mean over the interval that follows its time.

    `linger` keeps the traps on for that long after each logged release. With `restart`, a global reset follows
    0.1 s after the last arrival; under `local` resets, the next reset that finds no return under way is global.
    """
    rng, count, sub = np.random.default_rng(seed), len(homes), 4 if blur else 1
    frames, tick = int(hours * 3600 * fps), 1 / (fps * sub)
    root_2d = np.sqrt(2 * np.broadcast_to(diffusion, count))[:, None]
    errors = rng.standard_normal((frames, count, 2), dtype=np.float32) * np.float32(noise)
    path = np.zeros((frames * sub, count, 2), np.float32)
    everyone = np.arange(count)
    released, due, arrived = np.zeros(count), np.zeros(count), np.full(count, np.inf)
    where, rows = homes.astype(float), []

    def ticks(start, stop):
        return np.arange(int(np.ceil(start / tick)), min(int(np.ceil(stop / tick)), len(path)))

    def carry(who, start, hold):
        """Drag some particles home, hold them, and return the logged release."""
        goal = homes[closest_pair_first(where, homes)] if nearest and len(who) == count else homes[who]
        length = np.linalg.norm(where[who] - goal, axis=1)[:, None]
        end = start + length.max() / DRAG_UM_S + hold
        at = ticks(start, end + linger)
        left = np.clip(1 - DRAG_UM_S * (at * tick - start)[:, None, None] / np.maximum(length, 1e-9), 0, 1)
        path[at[:, None], who] = (
            goal + left * (where[who] - goal) + rng.normal(0, spread, (len(at), len(who), 2))
        )
        where[who] = path[at[-1], who] if len(at) else goal
        rows.append((start, end, None if len(who) == count else who[0]))
        return end

    def search(who, release):
        """Let some particles diffuse until their next reset, and note their first arrivals."""
        start = release + linger
        stop = start + rng.exponential(1 / rate) if rate else frames / fps
        at = ticks(start, stop)
        spans = np.diff(at * tick, prepend=start, append=stop).clip(0)[:, None, None]
        kicks = rng.standard_normal((len(spans), len(who), 2)) * (np.sqrt(spans) * root_2d[who])
        walk = where[who] + np.cumsum(kicks + spans * np.asarray(flow), axis=0)
        path[at[:, None], who], where[who] = walk[:-1], walk[-1]
        released[who], due[who] = start, stop
        if (restart or local) and len(at):
            first, end = -(-at[0] // sub), (at[-1] + 1) // sub
            x = path[first * sub : max(end, first) * sub, who, 0].reshape(-1, sub, len(who)).mean(axis=1)
            past = np.vstack([x + errors[first : max(end, first), who, 0] >= line, np.ones(len(who), bool)])
            seen = np.where(past[:-1].any(axis=0), (first + past.argmax(axis=0)) / fps, np.inf)
            arrived[who] = np.minimum(arrived[who], seen)

    def release_all(start, hold):
        if arrived.max() <= start or local:
            arrived[:] = np.inf
        release = carry(everyone, start, hold)
        for who in everyone[:, None] if local else [everyone]:
            search(who, release)

    release_all(0.0, OPENING_S)
    while True:
        now = min(due.min(), arrived.max() + 0.1 + sub * tick) if restart and not local else due.min()
        if now >= (frames - 1) / fps:
            break
        if not local or (arrived.max() < now and released.max() < now - tick):
            stopped = due > now
            where[stopped] = path[int(np.ceil(now / tick)) - 1, stopped]
            release_all(now, HOLD_S)
        else:
            who = everyone[[due.argmin()]]
            search(who, carry(who, now, HOLD_S))
    xy = path.reshape(frames, sub, count, 2).mean(axis=1) if blur else path
    xy += errors
    log = pd.DataFrame(rows, columns=["start_s", "end_s", "particle"]).astype({"particle": "Int64"})
    return Film(
        xy, log if local else log.drop(columns="particle"), fps, rate, line, homes, local, nearest, rng
    )


@dataclass(frozen=True)
class Film:
    """Positions in um, shape (frames, N, 2), and the log as the control program would write it."""

    xy: np.ndarray
    log: pd.DataFrame
    fps: float
    rate: float
    line: float
    homes: np.ndarray
    local: bool
    nearest: bool
    rng: np.random.Generator

    @property
    def time_s(self):
        return np.arange(len(self.xy)) / self.fps

    def epochs(self):
        """For global resets: whether each frame is free, and the row of the log that it follows."""
        row = np.searchsorted(self.log["start_s"], self.time_s, side="right") - 1
        return self.time_s >= self.log["end_s"].to_numpy()[row], row

    def true_runs(self):
        """For global resets: the sorted arrival times of each complete run, shape (runs, N)."""
        time_s, runs = self.time_s, []
        times, clock = np.full(len(self.homes), np.inf), 0.0
        for start, stop in zip(self.log["end_s"], [*self.log["start_s"][1:], time_s[-1]], strict=True):
            first, end = np.searchsorted(time_s, [start, stop])
            for particle in np.flatnonzero(np.isinf(times)):
                past = np.flatnonzero(self.xy[first:end, particle, 0] >= self.line)
                times[particle] = clock + time_s[first + past[0]] - start if len(past) else np.inf
            clock += max(stop - start, 0)
            if np.isfinite(times).all():
                runs.append(np.sort(times))
                times, clock = np.full(len(times), np.inf), 0.0
        return np.reshape(runs, (-1, len(times)))

    def drifting(self, um_per_hour):
        """Traps and particles drift across the image at this (x, y) velocity."""
        return replace(self, xy=self.xy + np.float32(np.outer(self.time_s / 3600, um_per_hour))[:, None])

    def mishap(self, kind, particle, time_s):
        """From this time on a particle is "lost" from the tracks, is "stuck", or has "escaped" the tweezers."""
        xy, first = self.xy.copy(), int(time_s * self.fps)
        shape = xy[first:, particle].shape
        if kind == "escaped":
            walk = xy[first, particle] + self.rng.normal(0, np.sqrt(2 * D / self.fps), shape).cumsum(axis=0)
            xy[first:, particle] = np.abs((walk - FIELD_UM) % (4 * FIELD_UM) - 2 * FIELD_UM) - FIELD_UM
        else:
            xy[first:, particle] = (
                xy[first, particle] + self.rng.normal(0, 0.012, shape) if kind == "stuck" else np.nan
            )
        return replace(self, xy=xy)

    def tracks(self, ids="kept", transport=True):
        """The track table. With `ids` "new" (global resets), each reset gives new ones in a random order."""
        frames, count, _ = self.xy.shape
        particle = np.broadcast_to(np.arange(count, dtype=np.int32), (frames, count))
        shown = ~np.isnan(self.xy[..., 0])
        if ids == "new" or not transport:
            free, row = self.epochs()
            shown &= (free | transport)[:, None]
        if ids == "new":
            orders = self.rng.permuted(np.tile(np.arange(count), (len(self.log), 1)), axis=1)
            particle = orders[row] + count * row[:, None]
        pixels = self.xy[shown] / np.float32(PIXEL_UM) + np.float32(CENTRE_PX)
        frame = np.broadcast_to(np.arange(frames, dtype=np.int32)[:, None], shown.shape)[shown]
        return pd.DataFrame(
            {"frame": frame, "particle": particle[shown], "x": pixels[:, 0], "y": pixels[:, 1]}
        )

    def logged(self, form="seconds", offset_s=0.0, ppm=0.0):
        """The log on another clock, as "seconds", "dates", "times" of day, "unix", "labview", "starts" or "waits"."""
        log, edges = self.log.copy(), ["start_s", "end_s"]
        log[edges] = (
            log[edges] * (1 + 1e-6 * ppm) + offset_s + {"unix": 1.79e9, "labview": 3.87e9}.get(form, 0)
        )
        if form in ("dates", "times"):
            layout = "%Y-%m-%d %H:%M:%S.%f" if form == "dates" else "%H:%M:%S.%f"
            for edge in edges:
                log[edge] = (pd.Timestamp("2026-05-04 22:30") + pd.to_timedelta(log[edge], "s")).dt.strftime(
                    layout
                )
            return log.rename(columns={"start_s": "start", "end_s": "end"})
        if form == "waits":
            return pd.DataFrame({"wait_s": log["start_s"][1:].to_numpy() - log["end_s"][:-1].to_numpy()})
        return log.drop(columns="end_s") if form == "starts" else log


def write(folder, *recordings, extra=""):
    """Write a protocol and its files, and return its path.

    A recording is a `Film`, or (film, tracks, log): the tracks may be a list of parts, and the log None.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    recordings = [(one, one.tracks(), one.log) if isinstance(one, Film) else one for one in recordings]
    first = recordings[0][0]
    text = (
        f'title = "Synthetic"\n[particles]\nradius_um = 0.75\n[traps]\npositions_um = {first.homes.tolist()}\n'
        f"[target]\ndistance_um = {first.line}\n[camera]\nfps = {first.fps}\npixel_size_um = {PIXEL_UM}\n"
        f'[reset]\nscope = "{"local" if first.local else "global"}"\n'
        f'return_to = "{"nearest" if first.nearest else "own"}"\n{extra}\n'
    )
    for index, (one, tracks, log) in enumerate(recordings):
        parts = tracks if isinstance(tracks, list) else [tracks]
        for number, part in enumerate(parts):
            part.to_parquet(folder / f"tracks{index}-{number}.parquet", index=False, compression=None)
        path = f"tracks{index}-{'*' if len(parts) > 1 else 0}.parquet"
        text += f'[[recordings]]\npath = "{path}"\nrate_per_s = {one.rate}\n'
        if log is not None:
            log.to_csv(folder / f"log{index}.csv", index=False)
            text += f'reset_log = "log{index}.csv"\n'
    (folder / "protocol.toml").write_text(text)
    return folder / "protocol.toml"
