# A head that tags each token as correct or incorrect.
name: detector
# The probability of error at which a token is tagged as incorrect. After training, it is tuned for the best
# F0.5 on the dev data.
threshold: 0.5
