# A bidirectional LSTM over a word's characters.
char_lstm:
  name: char_lstm
  character_size: 24  # The size of a character embedding.
  size: 32  # The number of hidden units in each direction of the character LSTM.
