import sys

from kf_fusion.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
