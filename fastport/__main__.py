from fastport.cli import main

main()
