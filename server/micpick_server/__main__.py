from micpick_server.cli import main

main()
