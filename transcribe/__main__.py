"""``python -m transcribe`` is the ``netcampaign`` command."""

from transcribe.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
