"""Recordings and protocols made in memory."""

import numpy as np

from colloidfp.protocol import Protocol
from colloidfp.recordings.recording import ALL, Recording
from colloidfp.tables import Trajectories
from tests.plain import TRIANGLE


def protocol_for(homes=TRIANGLE, line_um=2.0, **tables):
    basics = {
        "particles": {"radius_um": 0.5},
        "traps": {"positions_um": homes},
        "target": {"distance_um": line_um},
    }
    return Protocol.model_validate(basics | tables)


def recording_of(xy, log, fps=10.0, rate=0.1, name="synthetic"):
    frame = np.arange(len(xy))
    particle = log["particle"].fillna(ALL).astype(int) if "particle" in log else ALL
    transports = log.assign(particle=particle).reset_index(drop=True)
    return Recording(name, rate, Trajectories(frame, frame / fps, xy, np.arange(xy.shape[1])), transports)
