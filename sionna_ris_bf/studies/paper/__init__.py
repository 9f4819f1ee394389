"""The paper's experiments: what is run, how it is counted, and its figures."""
