"""The objects that users hold: thin fronts, written once for every model."""
