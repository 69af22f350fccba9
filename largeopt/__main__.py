from largeopt.cli import run

run()
