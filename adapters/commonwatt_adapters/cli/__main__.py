from commonwatt_adapters.cli.app import main

main()
