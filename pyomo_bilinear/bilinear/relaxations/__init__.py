"""These relaxations prove bounds: the paper's LPs, McCormick's, RLT and semidefinite ones."""
