"""What is enclosed in ball arithmetic. A comparison of balls is true only if it holds for all their points."""
