"""What the measured swimming means for the protocol and for the results."""

from collections.abc import Mapping

import numpy as np

from ..checks import Check
from ..protocol import Protocol
from ..results import Conditions
from ..system.swimming import Swimming
from .conditions import swimmers_among
from .swimming import COLUMNS, each_value, mean_values, settled_swimming

_SUBJECT = "all recordings"
_SIGMAS = 4.0
_MARGIN = 0.15  # fuel and light change a swimmer's values by about a tenth from day to day
_UNLIKE = 0.1  # a difference between recordings counts if it moves the times by about this share
_LABELS = ("speed", "µm/s"), ("D_R", "/s"), ("steady turning", "rad/s")


def check_swimming(
    recordings: Mapping[str, tuple[Conditions, float]], mean: Conditions, protocol: Protocol
) -> list[Check]:
    """Set the swimming against the protocol, and the recordings, given with their search times, against each other."""
    expected, names = protocol.particles.model == "abp", list(recordings)
    parts, search_s = zip(*recordings.values(), strict=True)
    swim, passive = swimmers_among(parts, search_s)
    if not swim:
        if not (expected and mean.diffusion_sem_um2_s):
            return []
        detail = (
            "The particles show no swimming, so they are taken to diffuse. If they are passive, set "
            'particles.model = "colloids". Weak swimming needs longer recordings.'
        )
        return [Check("swimming", _SUBJECT, False, detail, mended=True)]
    longest = max(swim, key=lambda row: search_s[row])
    shown = mean.swimming or parts[longest].swimming
    assert shown
    swimming = settled_swimming(shown)
    faults = _against_stated(swimming, protocol.colloids.swimming)
    if not expected:
        faults.append(
            'The protocol is for colloids: set particles.model = "abp", so that the tracks are read as those of '
            "swimmers." + " The results allow for the swimming." * bool(mean.swimming)
        )
    found = [Check("swimming", _SUBJECT, not faults, " ".join([_in_words(swimming), *faults]), mended=True)]
    unlike = _unlike({names[row]: each for row in swim if (each := parts[row].swimming)})
    if passive:
        unlike.insert(0, f"The particles swim in {names[longest]}, but not in {names[passive[0]]}.")
    if unlike:
        unlike.append("The optima hold for no one sample. Give each sample a protocol of its own.")
        found.append(Check("samples", "the swimmers", False, " ".join(unlike)))
    if swimming.alignment:
        detail = (
            f"Swimmers are released facing {'along' if swimming.alignment > 0 else 'against'} their drag (a mean "
            f"cosine of {swimming.alignment:.2f}). The reference and the model do not allow for that, so it can pass "
            "for an interaction. Hold the particles for longer before the release."
        )
        found.append(Check("returns", "the headings", False, detail))
    return found


def _in_words(swimming: Swimming) -> str:
    swims = swimming.speed_um_s > 0
    who = "The particles swim" if swims.all() else f"Of {len(swims)} particles, {swims.sum()} can swim"
    speed, rotation, turning = (
        f"{row.min():.3g} to {row.max():.3g}" if np.ptp(row) else f"{row[0]:.3g}"
        for row in each_value(swimming)[:, swims]
    )
    text = f"{who}, at {speed} µm/s with D_R = {rotation}/s"
    text += f" and a steady turning of {turning} rad/s." if swimming.angular_speed_per_s.any() else "."
    if any(swimming.heading):
        x, y = swimming.heading
        text += f" Their mean heading at release is ({x:.2f}, {y:.2f})."
    return text + f" {swimming.survival:.0%} of a heading survives a transport." * bool(swimming.survival)


def _scales(means: Mapping[str, float]) -> tuple[float, float, float]:
    """What a change in each value is set against. A turning matters only beside D_R."""
    speed, rotation, turning = (means[name] for name in COLUMNS)
    return speed, 2 * rotation, 2 * float(np.hypot(rotation, turning))


def _against_stated(swimming: Swimming, stated: Swimming | None) -> list[str]:
    if stated is None:
        return []
    own, given = mean_values(swimming), mean_values(stated)
    return [
        f"The protocol gives particles.{name} = {given[name]:.3g}; the measured value is used. Check camera.fps, "
        "camera.pixel_size_um and [particles]."
        for (name, error), scale in zip(COLUMNS.items(), _scales(own), strict=True)
        if abs(own[name] - given[name]) > max(_MARGIN * scale, _SIGMAS * own[error])
    ][:1]


def _unlike(recordings: Mapping[str, Swimming]) -> list[str]:
    names, means, findings = list(recordings), [mean_values(each) for each in recordings.values()], []
    scales = np.mean([_scales(each) for each in means], axis=0)
    for columns, (label, unit), scale in zip(COLUMNS.items(), _LABELS, scales, strict=True):
        value, sem = (np.array([each[column] for each in means]) for column in columns)
        low, high = int(np.argmin(value + _SIGMAS * sem)), int(np.argmax(value - _SIGMAS * sem))
        if value[high] - value[low] > max(_UNLIKE * scale, _SIGMAS * (sem[low] + sem[high])):
            findings.append(
                f"The {label} differs between the recordings, from {value[low]:.3g} {unit} in {names[low]} to "
                f"{value[high]:.3g} in {names[high]}."
            )
    return findings
