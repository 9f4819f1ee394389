"""``python -m sionna_ris_bf``, for where the program is not on the PATH."""

from sionna_ris_bf.cli import main

if __name__ == "__main__":
    main()
