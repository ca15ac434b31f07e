name: chen_manning
layer: dependencies
positions: 18  # Of the paper's tokens; the first four are the stack's top three and the next word.
token_size: 96  # Wider token vectors are projected down to this.
label_size: 24
size: 200
activation: cube  # Or relu, or tanh.
dropout: 0.3
beam: 1
global_training: false  # Needs a beam.
