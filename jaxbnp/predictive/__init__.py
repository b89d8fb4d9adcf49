"""From draws and a history to distributions, paths and scores."""
