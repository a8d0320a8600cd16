"""Reconcile QKD keys held in arrays."""
