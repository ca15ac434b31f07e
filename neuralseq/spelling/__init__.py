"""Finding misspelt words and correcting them."""
