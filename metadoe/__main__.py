"""`python -m metadoe` is the `metadoe` command."""

from metadoe.workbench import main

if __name__ == "__main__":
    raise SystemExit(main())
