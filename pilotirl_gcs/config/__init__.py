"""The files that users write: configs and models."""
