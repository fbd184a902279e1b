"""The instruments' side of each wire protocol."""
