"""gridid's own studies. They are made like a paper's, and judged against targets."""
