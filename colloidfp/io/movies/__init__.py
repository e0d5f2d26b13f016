"""Movies: image folders, TIFF stacks, videos, arrays and camera formats behind one streaming reader.

The reader is `reader.MovieReader`. It is not imported here, so that asking whether a path is a movie stays instant.
"""

from .files import is_movie, movie_files, side_files

__all__ = ["is_movie", "movie_files", "side_files"]
