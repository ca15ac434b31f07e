name: crf
scheme: bioes  # How spans are learned, whatever scheme the file uses.
