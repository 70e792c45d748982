"""`python -m linesr` is the `linesr` command."""

from linesr._cli.main import main

if __name__ == "__main__":
    main()
