"""What a scan writes and draws."""
