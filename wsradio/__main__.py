from wsradio.cli.app import main

main()
