"""Simulated QKD hardware."""
