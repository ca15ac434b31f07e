char_cnn:
  name: char_cnn
  character_size: 24  # Of a character's vector.
  size: 80  # The number of filters.
  width: 4  # Of a filter, in characters.
