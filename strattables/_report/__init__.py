"""From tidy frames to text, markup, Word files and figures."""
