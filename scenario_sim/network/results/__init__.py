"""The network's tables and its summary."""
