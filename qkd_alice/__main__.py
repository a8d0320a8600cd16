from qkd_alice.cli import main

main(prog_name="qkd-alice")
