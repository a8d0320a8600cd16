"""Stubs that the build generates from proto/."""
