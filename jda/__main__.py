"""`python -m jda` is the `jda` command."""

from jda.cli import main

if __name__ == "__main__":
    main(prog_name="jda")
