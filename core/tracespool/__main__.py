from tracespool.cli import main

main()
