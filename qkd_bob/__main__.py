from qkd_bob.cli import main

main(prog_name="qkd-bob")
