"""`python -m dtcwt_torch` is the command line, in the form that torchrun can start."""

from dtcwt_torch_cli import main

if __name__ == "__main__":
    main()
