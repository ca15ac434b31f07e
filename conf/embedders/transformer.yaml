transformer:
  name: transformer
  model: null  # A Hugging Face encoder: its folder, or its id on the hub.
  frozen: true  # False to fine-tune it.
  learning_rate: 5.0e-5  # The encoder's own peak rate, when it is not frozen.
  layers: null  # How many of the last layers are averaged; null for all.
  pooling: mean  # Of a word's subwords: mean or first.
  window: 512  # The most subwords read at once; fewer if the encoder has fewer positions.
  cache_megabytes: 2048  # For a frozen encoder's vectors, so that later epochs do not compute them again.
