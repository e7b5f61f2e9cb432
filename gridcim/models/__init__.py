"""Lazy functions from labelled cubes to labelled cubes. They know no file format."""
