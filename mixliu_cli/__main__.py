"""What runs when the user types `mixliu` or `python -m mixliu_cli`.

It sets up the handling of Ctrl-C before it imports the commands, so that an early Ctrl-C shows no
traceback.
"""

from mixliu_cli.interrupts import stopping_on_signals


def start() -> None:
    """Run the `mixliu` program, with its own handling of Ctrl-C and SIGTERM."""
    with stopping_on_signals():
        from mixliu_cli.commands.app import main

        main()


if __name__ == "__main__":
    start()
