from guardband.cli.app import main

main()
