# A linear-chain CRF, which predicts the whole tag sequence jointly.
name: crf
scheme: bioes  # The tag scheme that spans are learned in, such as bio or bioes. The file may use another.
