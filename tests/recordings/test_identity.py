"""Whatever ids the tracker gave, each column follows one particle."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from colloidfp.errors import InputError
from colloidfp.recordings import sources
from colloidfp.system.assignment import match_traps
from tests import plain_lab
from tests.recordings.lab_files import complete_runs, findings, loaded, misplaced_share, short_film


def with_gaps(film, chance=0.004, frames=2):
    """Particles vanish for a moment, each time to come back under a new id."""
    starts = np.random.default_rng(1).random(film.xy.shape[:2]) < chance
    starts[:20] = False
    hidden = np.logical_or.reduce([np.roll(starts, lag, axis=0) for lag in range(frames)])
    hidden[:20] = False
    count = len(film.homes)
    table = film.tracks().assign(particle=(np.arange(count) + count * starts.cumsum(axis=0)).ravel())
    return table[~hidden.ravel()]


def with_swaps(film, most=6):
    """Two searching particles that are a diameter apart exchange ids, for good."""
    xy, ids = film.xy, np.tile(np.arange(6), (len(film.xy), 1))
    busy = [(film.time_s > row.start_s - 1) & (film.time_s < row.end_s + 1) for row in film.log.itertuples()]
    apart = np.linalg.norm(xy[:, :, None] - xy[:, None], axis=-1)
    near = np.argwhere((apart > 1.9) & (apart < 2) & ~np.any(busy, axis=0)[:, None, None])
    for frame, i, j in near[np.linspace(20, 0.8 * len(near), most).astype(int)]:
        ids[frame:, [i, j]] = ids[frame:, [j, i]]
    return film.tracks().assign(particle=ids.ravel())


def with_bystanders(film, table):
    """Add a stuck bead, and one that roams through the traps."""
    rng, frames = np.random.default_rng(2), len(film.xy)
    walk = (
        np.abs((rng.normal(0, np.sqrt(2 * plain_lab.D / film.fps), (frames, 2)).cumsum(0) - 3) % 32 - 16) - 8
    )
    extra = replace(film, xy=np.stack([rng.normal([-5, 4], 0.01, (frames, 2)), walk], axis=1)).tracks()
    extra = extra[extra["frame"].isin(table["frame"])]
    return pd.concat([table, extra.assign(particle=extra["particle"] + 10**6)])


SPOILED = {
    "new ids": lambda film: film.tracks("new"),
    "new ids, and no transport filmed": lambda film: film.tracks("new", transport=False),
    "the same ids in a new order": lambda film: film.tracks("new", False).eval("particle = particle % 6"),
    "gaps": with_gaps,
    "swaps": with_swaps,
    "bystanders": lambda film: with_bystanders(film, film.tracks()),
    "bystanders and new ids": lambda film: with_bystanders(film, film.tracks("new", transport=False)),
}


@pytest.mark.parametrize("spoil", SPOILED.values(), ids=SPOILED)
def test_the_runs_are_the_true_ones(tmp_path, spoil):
    film = short_film()
    protocol, (recording,) = loaded(tmp_path, (film, spoil(film), film.log))
    assert misplaced_share(film, recording) == 0
    assert findings(recording) == {}
    if spoil is not with_gaps:  # a gap may hide a crossing
        np.testing.assert_allclose(complete_runs(protocol, recording), film.true_runs(), atol=0.2)


def test_new_ids_are_mended_while_the_traps_drift(tmp_path):
    film = short_film()
    table = film.drifting([4.0, 0.0]).tracks("new", transport=False)
    _, (recording,) = loaded(tmp_path, (film, table, film.log))
    at_release = recording.trajectories.xy_um[
        np.searchsorted(recording.trajectories.time_s, film.log["end_s"][:-1])
    ]
    assert at_release.std(axis=0).max() < 0.4
    assert findings(recording) == {}


def test_sound_ids_are_kept(tmp_path):
    film = short_film()
    table = with_bystanders(film, film.tracks().eval("particle = 40 - 3 * particle"))
    _, (recording,) = loaded(tmp_path, (film, table, film.log))
    assert recording.trajectories.particles.tolist() == [25, 28, 31, 34, 37, 40]


@pytest.mark.parametrize("spoil", [with_gaps, with_swaps])
def test_local_resets_know_their_particles(tmp_path, spoil):
    film = short_film(local=True, hours=0.4)
    _, (recording,) = loaded(tmp_path, (film, spoil(film), film.log))
    assert misplaced_share(film, recording) == 0
    assert recording.transport_source == "log"
    assert findings(recording) == {}


def test_plain_returns_to_the_nearest_trap_are_not_relabelled(tmp_path):
    film = short_film(nearest=True)
    _, (recording,) = loaded(tmp_path, film, overrides={"reset.return_to": "own"})
    assert misplaced_share(film, recording) == 0
    assert findings(recording) == {}


@pytest.mark.parametrize("return_to", ["own", "nearest"])
def test_a_movies_wrong_guesses_are_undone_only_if_particles_keep_their_traps(
    tmp_path, monkeypatch, return_to
):
    """The returns are too fast to be filmed, and the tracker guesses the nearest trap at each."""
    film, ids = short_film(rate=0.2, hours=0.5), np.arange(6)
    table = film.tracks(transport=False)
    frames, xy = table["frame"].to_numpy()[::6], table[["x", "y"]].to_numpy().reshape(-1, 6, 2)
    jumped, particle = np.diff(frames, prepend=frames[0]) > 1, np.empty((len(frames), 6), int)
    for k in range(len(frames)):
        particle[k] = ids = ids[match_traps(xy[k], xy[k - 1])] if jumped[k] else ids
    table = table.assign(particle=particle.ravel(), guessed=np.repeat(jumped, 6))
    monkeypatch.setattr(sources, "linked_tracks", lambda *_: table)  # as `track_recording` gives it
    _, (recording,) = loaded(tmp_path, film, overrides={"reset.return_to": return_to})
    assert (misplaced_share(film, recording) == 0) == (return_to == "own")


def test_a_swap_is_undone_without_the_traps(tmp_path):
    film = short_film(nearest=True)
    _, (recording,) = loaded(tmp_path, (film, with_swaps(film), film.log))
    assert misplaced_share(film, recording) == 0


def test_identities_lost_on_the_way_to_the_nearest_trap_are_a_guess(tmp_path):
    film = short_film(nearest=True)
    table = film.tracks("new", transport=False)
    wrong, right = (
        loaded(tmp_path, (film, table, film.log), overrides={"reset.return_rule": rule})[1][0]
        for rule in ("least total squared distance", "closest pair first")
    )
    assert "guess" in findings(right)["identity"]
    assert misplaced_share(film, right) < misplaced_share(film, wrong)


def test_a_particle_with_a_trap_that_the_protocol_lacks_is_refused(tmp_path):
    film = short_film()
    seven = replace(film, xy=np.concatenate([film.xy, film.xy[:, :1] - [9, 0]], axis=1))
    with pytest.raises(InputError, match="7 particles"):
        loaded(tmp_path, (film, seven.tracks(), film.log))
