from slotcall.cli import main

main()
