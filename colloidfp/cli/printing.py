"""Results as the terminal shows them."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from ..analysis.findings import Findings
    from ..fitting.result import Fit


def show_table(table: "pd.DataFrame", most: int = 70) -> None:
    """Print a table, leaving out the middle of a long one. Why a rank is unresolved goes below it."""
    from ..ranks.optima import name_ranks

    shown = table.drop(columns="reason", errors="ignore")
    print(shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-", max_rows=most))
    for reason, ranks in table.groupby("reason", sort=False)["rank"] if "reason" in table else ():
        print(f"{name_ranks(ranks.tolist())}: unresolved, as {reason}.")


def show_findings(findings: "Findings") -> None:
    """Print the optimal rates of an analysis, its verdicts, and what it could not give."""
    print("Optimal reset rates per particle, in 1/s, with 68% intervals:")
    show_table(findings.optima)
    verdicts = [
        findings._unreached,
        findings._headline,
        *(comparison.sentence for comparison in findings.comparisons),
    ]
    for sentence in filter(None, [*verdicts, *findings.missing]):
        print(sentence)
    if findings.fit:
        show_fit(findings.fit)


def show_fit(fit: "Fit") -> None:
    """Print what the steps show, the check of the model, and its optima unless they are withheld."""
    print(f"{fit.interactions.sentence} {fit.verdict}")
    if not fit.withheld:
        print("The fitted model's optimal rates, in 1/s, with 68% intervals:")
        show_table(fit.optima)
        print(fit.method)
