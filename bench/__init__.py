"""Side-by-side measurements of largeopt and its peers. Run `python -m bench --help`."""
