"""A lab's own additions to eyecell. docs/extending.md walks through them."""
