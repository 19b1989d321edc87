"""Answers from the local store: sessions, usage reports and the HTML viewer."""
