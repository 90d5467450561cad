"""What the end-to-end tests share: server processes and a raw connection."""
