"""Audio in and out: files, arrays and chunks."""
