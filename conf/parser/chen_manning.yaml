# The head of the transition-based dependency parser (Chen and Manning 2014).
name: chen_manning
layer: dependencies
# The number of stack and buffer tokens that are used as features, out of the paper's 18. The first four are
# the top three of the stack and the next word.
positions: 18
# The size to which larger token vectors are projected down.
token_size: 96
# The size of the embedding of a dependency relation.
relation_size: 24
# The number of units in the parser's hidden layer.
size: 200
# The activation function of the parser's hidden layer: cube, relu or tanh.
activation: cube
# The dropout rate of the parser's hidden layer.
dropout: 0.3
# The width of the beam search. With 1, parsing is greedy.
beam: 1
# Whether to train on whole sequences of actions (global normalisation). It needs a beam wider than 1.
global_training: false
