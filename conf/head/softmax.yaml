# A softmax, which predicts each token's tag independently.
name: softmax
scheme: bio  # The tag scheme that spans are learned in, such as bio or bioes. The file may use another.
