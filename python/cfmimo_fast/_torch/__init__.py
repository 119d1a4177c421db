"""What the PyTorch function and the Sionna block are made of."""
