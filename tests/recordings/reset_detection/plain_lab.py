"""A second generator of synthetic recordings, sharing no code or dynamics with the virtual lab; and a scorer."""

import numpy as np
import pandas as pd

from colloidfp.protocol import Protocol
from colloidfp.tables import Trajectories

HEXAGON = [(2.5 * np.cos(m * np.pi / 3), 2.5 * np.sin(m * np.pi / 3)) for m in range(6)]
PROFILES = {
    "steady": lambda share, seconds: share,
    "eased": lambda share, seconds: (1 - np.cos(np.pi * share)) / 2,
    "stepwise": lambda share, seconds: np.where(
        share < 1, np.floor(share * seconds * 10) / (seconds * 10), 1
    ),
    "spring": lambda share, seconds: 1 - np.exp(-7 * share),
}


def plain_recording(
    rate=0.1, duration=600.0, *, homes=HEXAGON, local=False, fps=30.0, diffusion=0.164, noise=0.02, speed=0.8,
    return_time=None, hold=1.0, tremor=0.0, tremor_time=0.0, jitter=0.0, profile="steady", brownian_drag=False,
    opening=1.0, cut=None, missing=0.0, seed=0,
):  # fmt: skip
    """Return trajectories, the true transports, and a protocol that knows only the layout and the scope.

    `speed` and `hold` may be ranges. `tremor` is the motion in a trap, with correlation time `tremor_time`.
    `cut` removes the transports' frames, and either leaves "gaps" or "renumbers".
    """
    rng, homes = np.random.default_rng(seed), np.array(homes, dtype=float)
    time = np.arange(round(duration * fps)) / fps
    xy, trapped, rows = np.empty((len(time), len(homes), 2)), np.zeros((len(time), len(homes)), bool), []

    def frames(start, end):
        return slice(*np.searchsorted(time, [start, end]))

    def walk(moments, count):
        return np.cumsum(
            rng.normal(size=(len(moments), count, 2)) * np.sqrt(2 * diffusion * moments)[:, None, None], 0
        )

    def pick(value):
        return rng.uniform(*value) if isinstance(value, tuple) else value

    for group in np.arange(len(homes))[:, None] if local else [np.arange(len(homes))]:
        now, place = opening, homes[group]
        xy[frames(0, now), group], trapped[frames(0, now), group] = place, True
        while now < duration:
            reset = now + rng.exponential(1 / rate) if rate else 2 * duration
            free = frames(now, reset)
            path = place + walk(np.diff(np.concatenate([[now], time[free], [reset]])), len(group))
            xy[free, group], place = path[:-1], homes[group] + rng.normal(0, jitter, (len(group), 2))
            way = np.linalg.norm(place - path[-1], axis=1)
            seconds = np.maximum(
                way / pick(speed) if return_time is None else np.full(len(group), return_time), 1e-9
            )
            now = reset + seconds.max() + pick(hold)
            moved = frames(reset, now)
            share = np.minimum((time[moved, None] - reset) / seconds, 1)
            xy[moved, group] = path[-1] + PROFILES[profile](share, seconds)[..., None] * (place - path[-1])
            if brownian_drag and len(share):
                wander = walk(np.full(len(share), 1 / fps), len(group))
                final = wander[np.minimum((share < 1).sum(axis=0), len(share) - 1), np.arange(len(group))]
                xy[moved, group] += (share < 1)[..., None] * (wander - share[..., None] * final)
            trapped[moved, group] = True
            if reset < time[-1]:
                rows.append((reset, now, group[0] if local else -1))

    shake = rng.normal(0, tremor, xy.shape)
    if tremor_time:
        decay = np.exp(-1 / (fps * tremor_time))
        for frame in range(1, len(time)):
            shake[frame] = (
                decay * shake[frame - 1] * trapped[frame - 1, :, None] + np.sqrt(1 - decay**2) * shake[frame]
            )
    xy += shake * trapped[..., None] + rng.normal(0, noise, xy.shape) + (31.0, -7.0)
    xy[rng.random(trapped.shape) < missing] = np.nan
    truth = pd.DataFrame([(0.0, opening, -1), *sorted(rows)], columns=["start_s", "end_s", "particle"])
    frame = np.arange(len(time))
    if cut:
        xy[trapped] = np.nan
        frame = frame[~trapped.all(axis=1)]
        xy, truth = xy[frame], truth[truth["end_s"] < time[-1]].copy()
    if cut == "renumbers":
        truth["start_s"] = truth["end_s"] = (np.searchsorted(time[frame], truth["end_s"]) - 0.5).clip(0) / fps
        frame = np.arange(len(frame))
    truth.loc[0, "start_s"] = min(frame[0] / fps, truth.loc[0, "end_s"])
    protocol = Protocol.model_validate(
        {
            "particles": {"radius_um": 0.75},
            "traps": {"positions_um": homes.tolist()},
            "target": {"distance_um": homes[:, 0].max() + 0.5},
            "reset": {"scope": "local" if local else "global"},
        }
    )
    return Trajectories(frame, frame / fps, xy, np.arange(len(homes))), truth, protocol


def score(found, truth, last_s, tolerance_s=0.2):
    """Return the share of true transports with both edges right, the share of found ones that are false, and
    the mean errors of the right ones' edges. A false transport touches no true one."""
    errors, false = [], 0
    for particle in np.union1d(truth["particle"], found["particle"]):
        true, seen = (
            table.loc[table["particle"] == particle, ["start_s", "end_s"]].to_numpy().clip(max=last_s)
            for table in (truth, found)
        )
        for start, end in seen:
            false += not ((true[:, 0] <= end + tolerance_s) & (true[:, 1] >= start - tolerance_s)).any()
        for edges in true if len(seen) else ():
            error = (seen - edges)[np.abs(seen - edges).max(axis=1).argmin()]
            if np.abs(error).max() <= tolerance_s:
                errors.append(error)
    return (
        len(errors) / len(truth),
        false / max(len(found), 1),
        *(np.mean(errors, axis=0) if errors else (0, 0)),
    )
