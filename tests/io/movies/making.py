"""Small movies whose frames say which they are."""

from fractions import Fraction

import av
import numpy as np

from colloidfp.io.movies.movie import Movie


def numbered(count, dtype=np.uint8):
    """Frames whose mean is 26 + 4 * their number, with texture that keeps a codec busy."""
    texture = np.random.default_rng(0).integers(-8, 9, (48, 64))
    texture -= texture[::-1]
    return np.array([26 + 4 * k + np.roll(texture, k, axis=1) for k in range(count)]).astype(dtype)


def number_of(image):
    return round((float(np.mean(image)) - 26) / 4)


def read(parts, **options):
    """Return the frame numbers given, the frames' own numbers, and all warnings as one text."""
    notes = []
    frames = list(Movie(parts, warn=notes.append, **options))
    return [frame.frame_no for frame in frames], [number_of(frame) for frame in frames], " ".join(notes)


def encode(
    path, frames, numbers=None, *, codec="ffv1", pixels="gray", source="gray", fps=30, aspect=None, **options
):
    """Write a video in which frame k is stamped ``numbers[k] / fps``."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=fps, options=options)
        stream.codec_context.height, stream.codec_context.width = frames.shape[1:3]
        stream.codec_context.pix_fmt = pixels
        if aspect:
            stream.codec_context.sample_aspect_ratio = aspect
        for number, image in zip(range(len(frames)) if numbers is None else numbers, frames, strict=True):
            frame = av.VideoFrame.from_ndarray(image, format=source)
            frame.pts, frame.time_base = number, 1 / Fraction(fps)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def cut(path, share):
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    return path
