"""What a fit leaves on disk: the result file, the output folder and checkpoints."""
