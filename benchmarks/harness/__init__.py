"""What the topics share: inputs, ways to run dualwire and the floor, and tables."""
