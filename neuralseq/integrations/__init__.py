"""Thin layers that fit a model into spaCy, scikit-learn and the Hugging Face Hub. Each needs its extra."""
