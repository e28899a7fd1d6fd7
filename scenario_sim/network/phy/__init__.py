"""CSI, codebooks, beams, precoding, cell-free operation, SINR and block errors."""
