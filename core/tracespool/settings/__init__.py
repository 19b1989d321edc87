"""Layers of settings in, one typed and frozen result out."""
