char_cnn:
  name: char_cnn
  character_size: 24
  size: 80
  width: 4
