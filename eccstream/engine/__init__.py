"""The block-streaming core."""
