# @package _global_
# A linear-chain conditional random field (CRF) tagger over sparse features, as in CRFsuite.
defaults:
  - /conditional
  - _self_

model:
  name: crf
