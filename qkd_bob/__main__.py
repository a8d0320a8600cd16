from qkd_bob.daemon.cli import main

main(prog_name="qkd-bob")
