"""The paper's comparison of schemes."""
