"""The distribution of the state: its mean and its quantiles, at given times and in the long run."""
