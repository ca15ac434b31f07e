char_lstm:
  name: char_lstm
  character_size: 24
  size: 32  # Each way.
