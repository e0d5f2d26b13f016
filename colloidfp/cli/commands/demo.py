from pathlib import Path

from ..common import FolderOption, show_findings


def command(output: FolderOption = Path("colloidfp-demo")) -> None:
    """Film a synthetic experiment in the virtual lab, and analyse it."""
    from ...workflows.demo import demo

    print("Synthetic data: one movie, and track tables at seven rates, from the virtual lab.", flush=True)
    show_findings(demo(output))
    print(f"Report: {output / 'report.html'}")
