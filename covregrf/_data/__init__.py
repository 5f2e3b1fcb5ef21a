"""The caller's data: frames, their encoding, and files."""
