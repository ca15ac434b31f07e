"""Other systems, trained and run in the same way wherever they are compared."""
