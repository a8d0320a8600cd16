"""Bob's side of folding. docs/method.md explains the scheme."""
