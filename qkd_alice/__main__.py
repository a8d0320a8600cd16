from qkd_alice.daemon.cli import main

main(prog_name="qkd-alice")
