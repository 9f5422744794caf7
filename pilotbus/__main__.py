from pilotbus.cli import main

main()
