from rtsource.cli.main import main

main()
