"""Parity-check codes, and how key bits are laid into their frames."""
