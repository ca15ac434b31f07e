"""The rule-based tokenizer."""
