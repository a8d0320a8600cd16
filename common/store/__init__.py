"""Durable blocks, and the folders through which they come and go."""
