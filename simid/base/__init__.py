"""What every layer needs: errors, limits, validation and the kernel compiler."""
