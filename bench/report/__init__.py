"""The tables and plots of docs/performance.md."""
