from largeopt.cli import main

main(prog_name="largeopt")
