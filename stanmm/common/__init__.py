"""What every layer uses: array types, files, size limits, and the base of all settings."""
