"""Three implementations of one protocol. They know integer codes, not files or names."""
