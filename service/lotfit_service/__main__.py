from lotfit_service.cli import main

main()
