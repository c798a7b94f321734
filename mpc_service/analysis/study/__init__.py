"""Many closed loops, over drawn plants and a sweep of tunings. See docs/guides/studies.md."""
