"""The pages that are made from a fit, and the rules for what may be published."""
