# @package _global_
defaults:
  - /conditional
  - _self_

model:
  name: memm
