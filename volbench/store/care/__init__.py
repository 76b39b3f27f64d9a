"""The work of `volbench store`: reporting on a store, verifying it, deleting from it and shrinking it."""
