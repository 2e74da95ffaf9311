"""Frozen problems with a yardstick, so that two papers can compare their numbers."""
