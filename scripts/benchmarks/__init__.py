"""What `scripts/benchmark` measures. Each section prints a Markdown table."""
