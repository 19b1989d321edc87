"""The built-in backends. They register through the same hooks as any other plugin."""
