"""The readers of matrices, one for each format. `rdeframe.io.matrices` recognises which one a file needs."""
