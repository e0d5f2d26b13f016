"""How well the transports of swimmers are found and their logs are checked, on synthetic recordings.

python -m tests.validation.swimmer_transports [WORD]    # only the cases whose name has WORD
"""

import sys

from tests.recordings.reset_detection.plain_lab import score
from tests.recordings.swimming_rigs import CASES, complaints, filmed, read

if __name__ == "__main__":
    print("| case | found | false | start, release (ms) | release of a late log (ms) | warnings |")
    for case in CASES:
        for scope in ("global", "local"):
            if not all(word in f"{case}, {scope}" for word in sys.argv[1:]):
                continue
            if (case, scope) == ("one swimmer", "local"):
                continue
            film = filmed(case, scope, seed=3)
            late = film.log.assign(start_s=film.log["start_s"] + 0.1, end_s=film.log["end_s"] + 0.1)
            found, right, moved = read(film, None), read(film, film.log, "colloids"), read(film, late)
            within_s = found.trajectories.time_s[-1], max(0.2, found.trajectories.frame_interval_s)
            share, false, start_s, end_s = score(found.transports, film.log, *within_s)
            left_s = score(moved.transports, film.log, *within_s)[3]
            said = [f"no log: {name}" for name in complaints(found, film)]
            said += [f"right log: {name}" for name in complaints(right, film)]
            print(
                f"| {case}, {scope} | {share:.1%} of {len(film.log)} | {false:.1%} | {1e3 * start_s:+.0f}, "
                f"{1e3 * end_s:+.0f} | {1e3 * left_s:+.0f} | {'; '.join(said)} |",
                flush=True,
            )
