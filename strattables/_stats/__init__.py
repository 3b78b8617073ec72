"""The mathematics: pure functions from count arrays to numbers."""
