"""The entry point of the ``waves`` program."""

import gc

from waves_cli import main


def run() -> None:
    # Importing Numba and SciPy makes a million objects that all live on; collecting among them only costs time.
    gc.set_threshold(200_000)
    try:
        main(prog_name="waves")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
