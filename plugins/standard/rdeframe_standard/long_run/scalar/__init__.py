"""The long run of scalar Markov systems: closed forms, and the backward equation from one pole to the next."""
