"""XORs of a block's bits, which both sides compute alike. See docs/protocol.md."""
