"""Reading the plain lab's films as a user's files, and comparing their runs with the truth."""

from functools import cache

import numpy as np

import colloidfp as cfp
from colloidfp.recordings.loading import iter_recordings
from colloidfp.recordings.runs import find_runs
from tests import plain_lab

ORIGIN = {"camera.origin_px": [plain_lab.CENTRE_PX] * 2}  # a found one would tip a crossing here and there


@cache
def short_film(**changes):
    """An hour with the line close by, which holds about eight runs."""
    return plain_lab.film(**{"seed": 3, "hours": 1.0, "rate": 0.025, "fps": 5.0, "line": 2.7} | changes)


def load_recordings(protocol, tables=None):
    return list(iter_recordings(protocol, tables))


def loaded(folder, *recordings, overrides=()):
    """Return the protocol of some films, or of (film, tracks, log), and its recordings."""
    protocol = cfp.load_protocol(plain_lab.write(folder, *recordings), ORIGIN | dict(overrides))
    return protocol, load_recordings(protocol)


def runs_of(protocol, recording):
    return find_runs(recording, protocol, plain_lab.D)


def complete_runs(protocol, recording):
    runs = runs_of(protocol, recording)
    return np.sort(runs.time_s[runs.arrived.all(axis=1)], axis=1)


def findings(recording):
    """The failed checks of the stages under test, by name."""
    names = ("identity", "mishap", "parts", "repeats")
    return {
        check.name: check.detail for check in recording.checks if not check.passed and check.name in names
    }


def misplaced_share(film, recording):
    """The share of the positions seen in the search that are not those of the right particle."""
    tracks = recording.trajectories
    free = np.column_stack([recording.free_frames(i) for i in range(len(film.homes))])
    true = film.xy[tracks.frame]
    order = np.linalg.norm(tracks.xy_um[0][:, None] - true[0], axis=-1).argmin(axis=1)
    return np.mean(np.linalg.norm(tracks.xy_um - true[:, order], axis=-1)[free] > 0.15)
