"""Lets `python -m gpu_cusum` run the command."""

from gpu_cusum._cli.main import main

if __name__ == "__main__":
    main()
