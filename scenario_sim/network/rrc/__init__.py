"""Measurements, events, handover, link monitoring and cell sleep."""
