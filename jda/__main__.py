"""The `jda` command, also as `python -m jda`."""

import signal


def run() -> None:
    """Take over Ctrl-C before anything else is loaded, and run the command."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from jda.runtime.interrupts import stop_on_ctrl_c

    stop_on_ctrl_c()
    from jda.cli import main

    main(prog_name="jda")


if __name__ == "__main__":
    run()
