"""The Python API. It makes observations directly, and from there they take the same path as any other."""
