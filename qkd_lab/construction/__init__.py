"""Design and construction of codes."""
