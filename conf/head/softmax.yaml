name: softmax
scheme: bio  # How spans are learned, whatever scheme the file uses.
