"""The PCFG parser."""
