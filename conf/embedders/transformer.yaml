# Contextual word vectors from a pretrained transformer, such as BERT.
transformer:
  name: transformer
  # The pretrained Hugging Face encoder: its local folder, or its id on the Hub.
  model: null
  # Whether the transformer's weights stay fixed. Set it to false to fine-tune them.
  frozen: true
  # The peak learning rate of the transformer's own weights, when they are fine-tuned.
  learning_rate: 5.0e-5
  # The number of the transformer's last layers to average. If it is null, all are averaged.
  layers: null
  # How a word's subword vectors are pooled: mean or first.
  pooling: mean
  # The maximum number of subwords that the transformer reads at once. It is reduced if the transformer has
  # fewer positions.
  window: 512
  # The memory for caching a frozen transformer's vectors, so that later epochs do not compute them again.
  cache_megabytes: 2048
