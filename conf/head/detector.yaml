name: detector
threshold: 0.5  # Of the probability of an error. After training it is set for the best F0.5 on dev.
