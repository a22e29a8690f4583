from coalescence.cli import main

main()
