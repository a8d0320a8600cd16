"""The authenticated channel."""
