from underlay_service.cli import main

main()
