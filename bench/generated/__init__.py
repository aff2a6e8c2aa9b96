"""Seeded problems whose optimum is known exactly, each stated as some user might state it."""

from .trial import FAMILIES, Outcome, trial

__all__ = ["FAMILIES", "Outcome", "trial"]
