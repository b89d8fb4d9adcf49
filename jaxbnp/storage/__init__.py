"""Saved files, and the bridge to ArviZ."""
