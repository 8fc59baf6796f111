"""Beyond the best alignment: search, alternatives, other gap costs and the pair HMM."""
