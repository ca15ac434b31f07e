name: chen_manning
layer: dependencies
positions: 18  # Of the paper's tokens; the first four are the stack's top three and the next word.
token_size: 96  # Wider token vectors are projected down to this.
relation_size: 24  # Of an arc label's vector.
size: 200  # Of the hidden layer.
activation: cube  # Or relu, or tanh.
dropout: 0.3  # Of the hidden layer.
beam: 1  # The width of the beam; 1 is greedy.
global_training: false  # Train on whole sequences of actions. Needs a beam.
