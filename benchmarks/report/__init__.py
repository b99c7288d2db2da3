"""The leaderboard: rankings, figures, and the pages that show them."""
