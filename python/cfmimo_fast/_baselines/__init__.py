"""The conventional precoders that an optimum is compared with."""
