"""Where the areas lie: their table, centroids, boundaries and neighbours, and how they merge."""
