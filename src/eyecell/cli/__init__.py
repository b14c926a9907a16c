"""The `eyecell` command."""
