"""For testing plugins, and programs that use tracespool. It needs no particular test runner."""

from tracespool.testing.contract import BackendContract
from tracespool.testing.fakes import FakeClock, RecordingBackend
from tracespool.testing.samples import sample_observations

__all__ = ["BackendContract", "FakeClock", "RecordingBackend", "sample_observations"]
