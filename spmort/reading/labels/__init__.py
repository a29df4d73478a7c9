"""From text to ages, years and numbers."""
