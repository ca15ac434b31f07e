char_lstm:
  name: char_lstm
  character_size: 24  # Of a character's vector.
  size: 32  # Units each way.
