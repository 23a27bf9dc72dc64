from mlsa.cli import main

main()
