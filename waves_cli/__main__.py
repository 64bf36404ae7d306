from waves_cli import main

main()
