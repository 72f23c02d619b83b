"""Speed beside peers, and the papers' experiments. Run one with `./run bench NAME`."""
