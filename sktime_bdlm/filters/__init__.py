"""Fitted state as immutable values, and the distributions that they forecast. Arrays only."""
