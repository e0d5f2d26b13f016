"""Non-interacting searchers under the conditions of a result: the one reference of every command."""

from .matched import NonInteracting, Reference
from .theory import TheoryResult, theory_result

__all__ = ["NonInteracting", "Reference", "TheoryResult", "theory_result"]
