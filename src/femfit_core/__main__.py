from ._cli.main import program

program()
