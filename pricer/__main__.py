from pricer.cli import main

main(prog_name="pricer")
