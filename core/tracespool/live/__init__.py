"""Live capture: the shim that runs in OpenCode, the journal it writes, and the worker that follows it."""
