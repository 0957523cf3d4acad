from fdsic_hw.cli.main import main

main()
