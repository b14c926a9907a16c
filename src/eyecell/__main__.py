from eyecell.cli.main import main

main()
