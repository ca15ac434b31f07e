# A convolutional network over a word's characters.
char_cnn:
  name: char_cnn
  character_size: 24  # The size of a character embedding.
  size: 80  # The number of filters in the character CNN, which is the size of its output.
  width: 4  # The width of a filter in the character CNN, in characters.
