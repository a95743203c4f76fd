"""The start of the `mixliu` program, which takes charge of Ctrl-C before it loads anything else."""

from mixliu_cli.interrupts import stopping_on_signals


def start() -> None:
    """Run the command line as a process of its own."""
    with stopping_on_signals():
        from mixliu_cli.commands.app import main

        main()


if __name__ == "__main__":
    start()
