"""Reconciliation with one message, for which Bob says nothing of where the errors are."""
