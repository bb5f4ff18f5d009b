"""``python -m spncn_brian`` is the ``spncn`` command."""

from spncn_brian.cli import main

if __name__ == "__main__":
    main()
