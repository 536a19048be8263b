from glucast_cli.main import main

main()
