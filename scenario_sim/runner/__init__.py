"""Scenario in, run out: wiring, shards, resume, sweeps."""
