"""The designer of any small network."""
