"""The rules of the exchange that both sides apply."""
