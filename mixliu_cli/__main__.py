"""What runs when the user types `mixliu` or `python -m mixliu_cli`.

It prepares for Ctrl-C before it imports the commands, so that an early one shows no traceback.
"""

from mixliu_cli.interrupts import stopping_on_signals


def start() -> None:
    """Run the command line as a process of its own."""
    with stopping_on_signals():
        from mixliu_cli.commands.app import main

        main()


if __name__ == "__main__":
    start()
