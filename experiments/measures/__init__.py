"""Measurements that are not among a run's test scores.

Each measuring function takes the paths in its catalogue entry, and yields table rows. Other libraries are
imported inside the functions, so that an experiment needs only the library that it is compared with.
"""
