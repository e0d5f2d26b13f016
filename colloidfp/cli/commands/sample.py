from pathlib import Path

from ..common import FolderOption


def command(output: FolderOption = Path("sample")) -> None:
    """Copy the tutorial's synthetic movie, tracks and protocol into a folder."""
    from ...workflows.sample import sample

    print(f"Wrote the synthetic sample. Its protocol is {sample(output) / 'protocol.toml'}")
