"""`python -m proxsep`."""

from proxsep.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
