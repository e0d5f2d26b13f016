"""Optima in words, for the tables of a report."""

import pandas as pd


def in_words(optima: pd.DataFrame) -> list[str]:
    """Put each row of an optima table into words."""
    return [describe_optimum(row) for _, row in optima.iterrows()]


def describe_optimum(row: pd.Series) -> str:
    """Put one row of an optima table into words."""
    low, high = row["low_per_s"], row["high_per_s"]
    match row["status"]:
        case "resolved":
            return f"{row['rate_per_s']:.3g}" + (f" ({low:.3g}\N{EN DASH}{high:.3g})" if high > low else "")
        case "below_range":
            return f"below {high:.3g}"
        case "above_range":
            return f"above {low:.3g}"
        case "none":
            return "0: resetting does not help"
    known = [f"{word} {rate:.3g}" for word, rate in (("above", low), ("below", high)) if rate > 0]
    return f"unresolved, but {' and '.join(known)}" if known else "unresolved"
