# @package _global_
# Linear-chain CRF over sparse features, as in CRFsuite.
defaults:
  - /conditional
  - _self_

model:
  name: crf
