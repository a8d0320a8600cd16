from qkd_lab.cli import main

main(prog_name="qkd-lab")
