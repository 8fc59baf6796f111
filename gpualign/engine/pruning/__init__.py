"""Skip the cells and pairs that provably cannot change a result."""
